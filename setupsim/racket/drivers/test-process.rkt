#lang racket/base
;; Records the process in which `raco test` runs one file. That process begins by loading a submodule of raco test,
;; for which setupsim has put a stand-in first in the search path. The stand-in calls `start-recording`, which restores
;; the path and the environment, and gives the procedure that goes on to the real submodule.

(require "test-log.rkt" "test-results.rkt")

(provide start-recording)

(define (take-variable! name)
  (begin0 (environment-variables-ref (current-environment-variables) name)
          (environment-variables-set! (current-environment-variables) name #f)))

(define (start-recording)
  (define report (open-log (bytes->path (take-variable! #"SETUPSIM_LOG"))))
  (define traced-folders (read (open-input-bytes (take-variable! #"SETUPSIM_TRACED"))))
  (environment-variables-set! (current-environment-variables) #"PLTCOLLECTS" (take-variable! #"SETUPSIM_COLLECTS"))
  (current-library-collection-paths (cdr (current-library-collection-paths)))
  (define real (collection-file-path "test.rkt" "compiler" "commands"))
  ;; In this, the process leaves its counts for raco test.
  (define results (simplify-path (vector-ref (current-command-line-arguments) 0) #f))
  (mark-unfinished! results)
  (define settle-results (start-settler results))

  (allow-any-file-name!)
  (show-output-promptly!)
  (unless (null? traced-folders) (load-sources-under-errortrace! traced-folders))
  (record-files! report #:wanted? (lambda (file operation) (not (equal? file results))))
  (define end-log (watch-until-exit report))
  (define errors (current-error-port))
  (define usual-exit (exit-handler))
  (exit-handler (lambda (status) (end-log errors) (settle-results) (usual-exit status)))
  (unless (log-beginning report) (error "the log cannot be written"))
  (lambda () (dynamic-require `(submod ,real process) #f))) ; which ends by calling `exit`

;; A test may call `exit` with any parameters. This thread keeps those that Racket began with.
(define (start-settler results)
  (define settler (thread (lambda () (thread-receive) (when (is-unfinished? results) (report-early-exit! results)))))
  (lambda ()
    (thread-send settler 'settle void)
    (thread-wait settler)))

;; Before 8.14, raco test passes a file's name as a module path, which may hold no space or accent.
(define (allow-any-file-name!)
  (define (as-file module)
    (cond [(string? module) (if (module-path? module) module `(file ,module))]
          [(and (pair? module) (eq? (car module) 'submod)) (list* 'submod (as-file (cadr module)) (cddr module))]
          [else module]))
  (current-command-line-arguments
   (for/vector ([argument (in-vector (current-command-line-arguments))] [index (in-naturals)])
     (if (and (memv index '(1 2)) (regexp-match? #rx"^(\"|[(]submod \")" argument))
         (format "~s" (as-file (read (open-input-string argument))))
         argument))))
