#lang info

(define collection "greet")
(define version "1.2")
(define pkg-desc "Greetings, from the command line")
(define license '(Apache-2.0 OR MIT))
(define distribution-preference 'source)
(define deps '(("base" #:version "8.0")))
(define build-deps '("racket-doc" "rackunit-lib" "scribble-lib"))

(define racket-launcher-names '("greet"))
(define racket-launcher-libraries '("main.rkt"))
(define mzscheme-launcher-names '("Bonjour"))
(define mzscheme-launcher-libraries '("main.rkt"))
(define mzscheme-launcher-flags '(("-l-" "greet/main.rkt" "--language" "fr")))

(define copy-shared-files '("greetings.rktd"))
(define copy-man-pages '("greet.1"))
(define scribblings '(("scribblings/greet.scrbl" () (tool))))
(define release-note-files '(("Greet" "HISTORY.txt")))
(define compile-omit-paths '("examples" #rx"[.]draft[.]rkt$"))
