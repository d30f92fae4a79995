#lang info

(define collection 'multi)
(define version "2.0.1")
(define pkg-desc "Colour palettes, and a viewer for them")
(define license '(GPL-3.0-or-later WITH Classpath-exception-2.0))
(define deps '("base" ("draw-win32-x86_64-3" #:platform "win32\\x86_64")))
(define build-deps '("scribble-lib"))
(define setup-collects '("swatch" "swatch-viewer"))
