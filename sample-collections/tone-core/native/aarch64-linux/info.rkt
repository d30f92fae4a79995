#lang info

(define install-platform #rx"^aarch64-linux")
(define move-foreign-libs '("libtonecore.so"))
