#lang racket/base
;; Replaces each named file of a directory by its bytecode, which Racket loads as it would the source.

(require syntax/modread)

(define (precompile directory name)
  (define path (build-path directory name))
  (define source
    (call-with-input-file* path
      (lambda (in)
        (port-count-lines! in)
        (with-module-reading-parameterization (lambda () (read-syntax path in))))))
  (parameterize ([current-namespace (make-base-namespace)]
                 [current-load-relative-directory directory]
                 [current-write-relative-directory directory]
                 [current-compile-target-machine (system-type 'target-machine)])
    (define code (compile (check-module-form source 'ignored path)))
    (call-with-output-file* path #:exists 'truncate (lambda (out) (write code out)))))

(define arguments (vector->list (current-command-line-arguments)))
(for ([name (in-list (cdr arguments))])
  (precompile (path->directory-path (bytes->path (read (open-input-string (car arguments))))) name))
