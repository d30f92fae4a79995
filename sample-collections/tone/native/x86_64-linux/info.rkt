#lang info

(define install-platform #rx"^x86_64-linux")
(define copy-foreign-libs '("libtone.so"))
