#lang info

(define install-platform "win32\\x86_64")
(define copy-foreign-libs '("libtone.dll"))
