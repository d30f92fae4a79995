#lang racket/base
;; Runs raco pkg as the raco command does. When it is about to start setup, this writes setup's options to the file
;; named by the first argument, and exits. The second names a file that lists the folders to back up.

(require (prefix-in cm: compiler/cm) setup/option "pkg-backups.rkt")

(define arguments (vector->list (current-command-line-arguments)))
(define (path-argument text) (bytes->path (read (open-input-string text))))
(define request-file (path-argument (car arguments)))
(define backups (call-with-input-file (path-argument (cadr arguments)) read))

;; Loaded only in a private view, since compiling it takes time.
(when (getenv "SETUPSIM_IN_VIEW")
  (define here (variable-reference->module-source (#%variable-reference)))
  ((dynamic-require (simplify-path (build-path here 'up "renaming.rkt") #f) 'allow-renaming-folders!)))

(define outside (current-parameterization))

;; Not every release has it.
(define recompile-cache (dynamic-require 'compiler/cm 'managed-recompile-cache-dir (lambda () (lambda () #f))))

(define (text part) (if (path? part) (path->bytes part) (string->bytes/utf-8 part)))

(define (request)
  (list (for/list ([collection (in-list (specific-collections))]) (map text collection))
        (make-only) (make-user) (avoid-main-installation) (make-docs) (parallel-workers) (fail-fast)
        (cm:managed-recompile-only) (and (recompile-cache) (text (recompile-cache)))))

;; These options are set only inside setup, which touches a file before it does or prints anything else.
(define (watch . details)
  (when (make-doc-index)
    (define asked (request))
    (call-with-parameterization
     outside
     (lambda ()
       (call-with-output-file request-file #:exists 'truncate (lambda (port) (write asked port)))
       (exit 0)))))

(parameterize ([current-security-guard (make-security-guard (backing-up-guard backups) watch void)]
               [current-command-line-arguments (list->vector (cons "pkg" (cddr arguments)))])
  (dynamic-require 'raco #f))
