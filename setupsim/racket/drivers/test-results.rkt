#lang racket/base
;; Asks `raco test` for its own results, so that none is read from text that a test could print.

(provide submodule-path? asked-submodule counting-library results-of)

(define (submodule-path? module) (and (pair? module) (eq? (car module) 'submod)))

;; raco test begins on a file by resolving a submodule of it. This gives such a path, made complete, or else #f.
(define (asked-submodule module)
  (and (submodule-path? module)
       (path? (cadr module))
       (list* 'submod (path->complete-path (cadr module)) (cddr module))))

;; Returns the library in which raco test counts tests, and the name of the procedure that gives the counts.
(define (counting-library)
  (if (and (collection-file-path "testing.rkt" "raco" #:fail (lambda (message) #f)) (module-declared? 'raco/testing #f))
      (values 'raco/testing 'test-report)
      (values 'rackunit/log 'test-log)))

;; Returns the number of files that raco test looked into, whether a `config` submodule declares the test random,
;; its counts of failures and of tests, and the line in which it prints those. `count` is the counting procedure.
(define (results-of submodules count)
  (define files (for/hash ([module (in-list submodules)]) (values (cadr module) #t)))
  (define line (open-output-bytes))
  (define counts (parameterize ([current-output-port line] [current-error-port line]) (count #:display? #t)))
  (list (hash-count files) (ormap declares-random? submodules) (car counts) (cdr counts) (get-output-bytes line)))

(define (declares-random? module)
  (and (equal? (cdddr module) '(config))
       (module-declared? module #f)
       (with-handlers ([exn:fail? (lambda (raised) #t)])
         (and ((dynamic-require module '#%info-lookup) 'random? (lambda () #f)) #t))))
