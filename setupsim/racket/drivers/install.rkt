#lang racket/base
;; Calls a collection's installer.

(require "worker.rkt")

(provide call-installer)

(define-values (drivers file must-be-directory?)
  (split-path (variable-reference->module-source (#%variable-reference))))

;; One for each kind of installer, since modules are compiled between the first kind and the others.
(define namespaces (make-hash))

;; Gives `called`, `skipped`, or the status with which the installer tried to exit.
(define (call-installer module name home directory user? avoid-main? compiling? sandboxed? unbuilt)
  (define namespace (hash-ref! namespaces name make-base-namespace))
  (define (load) (dynamic-require (bytes->path module) name))
  (define call-compiling (and compiling? (dynamic-require (build-path drivers "compile.rkt") 'call-compiling)))
  (define (call)
    (define installer (if compiling? (call-compiling load) (load)))
    (define count
      (for/first ([count (in-list '(4 3 2 1))]
                  #:when (and (procedure? installer) (procedure-arity-includes? installer count)))
        count))
    (unless count (error name "must be a procedure of one to four arguments"))
    (cond
      [(and avoid-main? (< count 4)) 'skipped]
      [else
       (define arguments (list (path->directory-path (bytes->path home)) (bytes->path directory) user? avoid-main?))
       (apply installer (for/list ([argument (in-list arguments)] [index (in-range count)]) argument))
       'called]))
  (parameterize ([current-namespace namespace]
                 [current-environment-variables (if sandboxed? (at-sandbox-home) (current-environment-variables))])
    (isolated (lambda () (call-refusing unbuilt call)))))

;; Racket's home is the sandbox's already. An installer may also go by HOME, or start a program that does.
(define (at-sandbox-home)
  (define variables (environment-variables-copy (current-environment-variables)))
  (environment-variables-set! variables #"HOME" (environment-variables-ref variables #"PLTUSERHOME"))
  (for ([name (in-list '(#"XDG_CACHE_HOME" #"XDG_CONFIG_HOME" #"XDG_DATA_HOME" #"XDG_STATE_HOME"))])
    (environment-variables-set! variables name #f))
  variables)

;; In a thread of its own, an installer can exit or set parameters without affecting the next.
(define (isolated thunk)
  (define outcome (lambda () (error 'installer "its thread was ended")))
  (define custodian (make-custodian))
  (define (on-exit status)
    (set! outcome (lambda () (if (byte? status) status 0)))
    (custodian-shutdown-all custodian))
  (define (attempt)
    (set! outcome
          (with-handlers ([(lambda (raised) #t) (lambda (raised) (lambda () (raise raised)))])
            (define result (thunk))
            (lambda () result))))
  (parameterize ([current-custodian custodian]
                 [exit-handler on-exit])
    (thread-wait (thread attempt)))
  (outcome))
