#lang racket/base

(require ffi/unsafe)

(provide frequency)

(define (frequency note)
  (define millihertz (get-ffi-obj "tone_millihertz" (ffi-lib "libtone") (_fun _int -> _int)))
  (/ (millihertz note) 1000.0))

(module+ main
  (require racket/cmdline)
  (command-line
   #:args ([note "69"])
   (printf "~a Hz\n" (frequency (string->number note)))))
