#lang racket/base

(require racket/cmdline swatch)

(module+ main
  (define only-names? #f)
  (command-line #:once-each ["--names" "Leave out the values" (set! only-names? #t)])
  (for ([name (in-list names)])
    (if only-names?
        (displayln name)
        (printf "~a ~a\n" name (cdr (assq name colours))))))
