#lang racket/base
;; Makes a launcher with Racket's own library, as Windows executables and macOS applications need.

(require "worker.rkt" launcher/launcher)

(provide make-launcher)

(define/named (make-launcher path family name flags companions mode relative? variant)
  (define make
    (case family
      [(racket) make-racket-launcher]
      [(mzscheme) make-mzscheme-launcher]
      [(gracket) make-gracket-launcher]
      [(mred) make-mred-launcher]))
  (define details
    (list* (cons 'exe-name name) (cons 'relative? relative?) (cons 'install-mode mode)
           (build-aux-from-path (bytes->path (bytes-append companions #".rkt")))))
  (parameterize ([current-launcher-variant (or variant (current-launcher-variant))])
    (make flags (bytes->path path) details #:tether-mode #f)))
