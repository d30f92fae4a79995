#lang info

(define collection 'use-pkg-name)
(define version "0.3")
(define pkg-desc "The frequencies of musical notes, from a native library")
(define license 'MIT)
(define deps '("base" ("tone-core" #:version "0.3")))
(define build-deps '("greet" "racket-doc" "scribble-lib"))
(define implies '("tone-core"))
(define update-implies '("tone-core"))

(define racket-launcher-names '("tone"))
(define racket-launcher-flags '(("-l-" "tone")))
(define scribblings '(("tone.scrbl" (multi-page) (interop 10))))
