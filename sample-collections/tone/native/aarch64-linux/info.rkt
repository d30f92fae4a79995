#lang info

(define install-platform #rx"^aarch64-linux")
(define copy-foreign-libs '("libtone.so"))
