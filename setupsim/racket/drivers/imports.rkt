#lang racket/base
;; Reads from bytecode what a module imports outside the submodules that binary packages drop.

(require syntax/modcollapse)

(provide run-time-imports)

;; `modules` holds the bytecode and the collection-based name of each.
(define (run-time-imports modules)
  (for/list ([module (in-list modules)])
    (define file (bytes->path (car module)))
    (define name `(lib ,(cadr module)))
    ;; The compile step reports bytecode that this Racket cannot read.
    (with-handlers ([exn:fail? (lambda (raised) '())])
      (define code
        (parameterize ([read-accept-compiled #t] [read-on-demand-source file])
          (call-with-input-file* file read)))
      (libraries code (if (module-path? name) name file)))))

(define (libraries code self)
  (define (kept? submodule)
    (not (memq (car (reverse (module-compiled-name submodule))) '(test doc srcdoc))))
  (apply append
         (for*/list ([phase (in-list (module-compiled-imports code))]
                     [import (in-list (cdr phase))]
                     [name (in-value (library (collapse-module-path-index import self)))]
                     #:when name)
           name)
         (for*/list ([declared-before? (in-list '(#t #f))]
                     [submodule (in-list (module-compiled-submodules code declared-before?))]
                     #:when (kept? submodule))
           (libraries submodule self))))

(define (library path)
  (and (pair? path)
       (case (car path)
         [(submod) (library (cadr path))]
         [(lib) (cadr path)]
         [else #f])))
