#lang info

(define install-platform "win32\\x86_64")
(define move-foreign-libs '("libtonecore.dll"))
