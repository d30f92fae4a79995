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
    (call-in-thread (make-custodian) (lambda () (call-refusing unbuilt call)) (lambda (status) (if (byte? status) status 0)))))

;; Racket's home is the sandbox's already. An installer may also go by HOME, or start a program that does.
(define (at-sandbox-home)
  (define variables (environment-variables-copy (current-environment-variables)))
  (environment-variables-set! variables #"HOME" (environment-variables-ref variables #"PLTUSERHOME"))
  (for ([name (in-list '(#"XDG_CACHE_HOME" #"XDG_CONFIG_HOME" #"XDG_DATA_HOME" #"XDG_STATE_HOME"))])
    (environment-variables-set! variables name #f))
  variables)
