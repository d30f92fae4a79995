#lang racket/base
;; Asks `raco test` for its own results, so that none is read from text that a test could print.

(provide submodule-path? asked-submodule counting-library results-of mark-unfinished! is-unfinished? report-early-exit!)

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

;; A test's process leaves its counts for raco test in a file. raco test takes anything else there for a pass, although
;; the process cannot have reached its end. So the file begins with this mark, which an `exit` takes away.
(define unfinished #"unfinished")

(define (mark-unfinished! file) (replace-content! file unfinished))

(define (is-unfinished? file)
  (with-handlers ([exn:fail:filesystem? (lambda (raised) #f)])
    (and (= (file-size file) (bytes-length unfinished))
         (equal? (call-with-input-file* file read-bytes-line) unfinished))))

;; If a check has failed before the test calls `exit`, raco test gets the counts.
(define (report-early-exit! file)
  (define-values (library name) (counting-library))
  (define counts ((dynamic-require library name) #:display? #f))
  (replace-content! file (if (zero? (car counts)) #"" (string->bytes/utf-8 (format "~s" counts)))))

(define (replace-content! file content)
  (with-handlers ([exn:fail:filesystem? void]) ; then raco test cannot use it either
    (call-with-output-file* file #:exists 'must-truncate (lambda (port) (write-bytes content port)))))

(define (declares-random? module)
  (and (equal? (cdddr module) '(config))
       (module-declared? module #f)
       (with-handlers ([exn:fail? (lambda (raised) #t)])
         (and ((dynamic-require module '#%info-lookup) 'random? (lambda () #f)) #t))))
