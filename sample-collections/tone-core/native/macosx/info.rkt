#lang info

(define install-platform 'macosx)
(define move-foreign-libs '("libtonecore.dylib"))
