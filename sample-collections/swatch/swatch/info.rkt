#lang info

(define name "Swatch")
(define pre-install-collection "installer.rkt")
(define install-collection "installer.rkt")
(define post-install-collection "installer.rkt")
(define clean '("compiled" "names.rkt" "palette.css" "ready.txt"))

(define module-suffixes '(#"swatch"))
(define doc-module-suffixes '(#"swatchdoc"))
(define compile-include-files '("contrast.rktl"))
(define compile-omit-files '("scratch.rkt"))
(define virtual-sources '("licensed-inks.rkt"))

(define move-shared-files '("swatch-palettes"))
(define scribblings
  '(("swatch.scrbl" (no-search) ("Colour") "swatch" 1 -1)
    ("credits.scrbl" (no-depend-on) (other) "swatch-credits")))
