#lang racket/base
;; Hands manuals to Racket's documentation builder.

(require "worker.rkt")

(provide render render-through-setup)

(define (render directories collections jobs places? user? avoid-main? sync-only? verbose?)
  (define build (dynamic-require 'setup/scribble 'setup-scribblings))
  ((dynamic-require 'setup/getinfo 'reset-relevant-directories-state!))
  ((dynamic-require 'setup/scribble 'verbose) verbose?)
  (define (recording-errors source attempt on-failure)
    (with-handlers ([exn:fail? (lambda (raised)
                                 (apply reply 'error (path->bytes source) (describe raised))
                                 (on-failure))])
      (attempt)))
  ;; Newer builders pass keywords, for a terminal's display.
  (define say
    (make-keyword-procedure
     (lambda (keywords settings task form . values)
       (unless (for/or ([keyword (in-list keywords)] [setting (in-list settings)])
                 (and setting (eq? keyword '#:only-if-terminal?)))
         (reply 'say task (apply format form values))))))
  ;; setupsim has already decided whether the user's own pages are wanted, so the builder is always told that they are.
  (if (procedure-arity-includes? build 14)
      (build jobs places? "setupsim" (map bytes->path directories)
             #f #f user? user? #f avoid-main? sync-only? recording-errors say #f)
      (render-through-setup collections jobs user? avoid-main? sync-only?)))

;; The builder's own entry point is undocumented. Where it has another shape, the documented
;; `setup` reaches it, with every other step turned off, at the cost of finding all collections again.
(define (render-through-setup collections jobs user? avoid-main? sync-only?)
  (define (set-option! name value)
    ((dynamic-require 'setup/option name (lambda () void)) value))
  (for ([step (in-list '(make-zo make-launchers make-foreign-libs make-info-domain
                                 call-install call-post-install check-dependencies))])
    (set-option! step #f))
  (set-option! 'sync-docs-only sync-only?)
  (unless ((dynamic-require 'setup/setup 'setup)
           #:collections (map list collections) #:jobs jobs #:make-user? user? #:make-doc-index? #t
           #:force-user-docs? user? #:avoid-main? avoid-main?)
    (error 'render "the documentation builder reported errors")))
