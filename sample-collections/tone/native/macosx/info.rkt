#lang info

(define install-platform 'macosx)
(define copy-foreign-libs '("libtone.dylib"))
