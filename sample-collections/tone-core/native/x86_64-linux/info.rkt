#lang info

(define install-platform #rx"^x86_64-linux")
(define move-foreign-libs '("libtonecore.so"))
