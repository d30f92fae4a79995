#lang info

(define collection "stamp")
(define deps '("base"))
(define racket-launcher-names '("stamp"))
(define racket-launcher-libraries '("main.rkt"))
