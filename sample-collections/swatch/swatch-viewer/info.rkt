#lang info

(define gracket-launcher-names '("Swatch Viewer"))
(define gracket-launcher-libraries '("viewer.rkt"))
(define gracket-launcher-flags '(("-l-" "swatch-viewer/viewer.rkt")))
(define mred-launcher-names '("Swatch Names"))
(define mred-launcher-libraries '("viewer.rkt"))
(define mred-launcher-flags '(("-l-" "swatch-viewer/viewer.rkt" "--names")))
(define move-man-pages '("swatch-viewer.1"))

(define scribblings '(("swatch-gallery.scrbl" (depends-all-user no-depend-on) (gui-library))))
