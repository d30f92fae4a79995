#lang racket/base

(require setup/dirs)

(provide greeting)

;; In a checkout, nothing is installed, and the file is still beside this one.
(define (greetings)
  (define here (build-path (variable-reference->module-source (#%variable-reference)) 'up))
  (for*/first ([directory (in-list (list (find-user-share-dir) (find-share-dir) (simplify-path here #f)))]
               [file (in-value (build-path directory "greetings.rktd"))]
               #:when (file-exists? file))
    (call-with-input-file file read)))

(define (greeting name [language 'en])
  (format "~a, ~a" (hash-ref (greetings) language) name))

(module+ main
  (require racket/cmdline)
  (define language 'en)
  (command-line
   #:once-each ["--language" code "en, fr or cy" (set! language (string->symbol code))]
   #:args ([name "world"])
   (displayln (greeting name language))))

(module+ test
  (require rackunit)
  (check-equal? (greeting "byd" 'cy) "Helô, byd"))
