#lang racket/base

(provide dark?)

(define (dark? colour)
  (< (string->number (substring colour 3 5) 16) 128))
