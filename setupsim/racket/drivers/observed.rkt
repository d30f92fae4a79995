#lang racket/base
;; Observes the process in which `raco test` runs one file. That process begins by loading a submodule of raco test,
;; for which setupsim has put a stand-in first in the search path. The stand-in calls this, which restores the path
;; and the environment, and goes on to the real one.

(require "reads.rkt")

(provide run-observed)

(define (take-variable! name)
  (begin0 (environment-variables-ref (current-environment-variables) name)
          (environment-variables-set! (current-environment-variables) name #f)))

(define (run-observed)
  (define log (open-output-file (bytes->path (take-variable! #"SETUPSIM_READS")) #:exists 'append))
  (environment-variables-set! (current-environment-variables) #"PLTCOLLECTS" (take-variable! #"SETUPSIM_COLLECTS"))
  (current-library-collection-paths (cdr (current-library-collection-paths)))
  (define real (collection-file-path "test.rkt" "compiler" "commands"))

  (define printing (current-parameterization))
  (define one-at-a-time (make-semaphore 1))
  (define (report . observation)
    (define line (call-with-parameterization printing (lambda () (format "~s\n" observation))))
    (call-with-semaphore one-at-a-time (lambda () (write-string line log) (flush-output log))))
  (define report-libraries (watch-libraries report))
  (define places (make-log-receiver (current-logger) 'debug 'place))

  ;; Bytecode is reported by its module. What is loaded from source is observed like all else.
  (define observed? (make-parameter #t))
  (define loading (make-parameter #f))
  (define resolve (current-module-name-resolver))
  (define load-module (current-load/use-compiled))
  (define load-file (current-load))
  (define (unobserved . details) (parameterize ([observed? #f]) (apply resolve details)))
  (current-module-name-resolver unobserved)
  (current-load/use-compiled (lambda (path name) (parameterize ([loading (and name path)]) (load-module path name))))
  (current-load (lambda (file name)
                  (define bytecode? (and (loading) (regexp-match? #rx#"[.]zo$" file)))
                  (when bytecode? (report 'uses (path->bytes (simplify-path (loading) #f))))
                  (parameterize ([observed? (not bytecode?)] [loading #f])
                    (load-file file name))))
  (current-security-guard (observing-guard report (lambda (file who) (observed?))))

  (define usual-exit (exit-handler))
  (exit-handler (lambda (status)
                  (report-libraries)
                  (when (sync/timeout 0 places) (report 'outside "it starts a place"))
                  (report 'end)
                  (usual-exit status)))
  (report 'begin)
  (dynamic-require `(submod ,real process) #f))
