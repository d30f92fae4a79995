#lang info

(define collection "tone-core")
(define version "0.3")
(define pkg-desc "The native library that libtone is built on")
(define license 'MIT)
(define deps '("base"))
(define package-content-state '(binary #f))
