#lang racket/base
;; Compiles the modules that it is handed, with Racket's compilation manager.

(require compiler/cm
         compiler/compilation-path
         racket/promise
         "worker.rkt")

(provide prepare compile-modules call-compiling)

;; Not every release has it.
(define recompile-cache-parameter
  (dynamic-require 'compiler/cm 'managed-recompile-cache-dir (lambda () (make-parameter #f))))

(define settings (current-parameterization))
(define compile! #f)
(define namespace #f)
(define namespace-directory #f)

(define (prepare trust? recompile-only? recompile-cache trace?)
  (parameterize ([manager-skip-file-handler skip]
                 [trust-existing-zos trust?]
                 [managed-recompile-only recompile-only?]
                 [recompile-cache-parameter (and recompile-cache (bytes->path recompile-cache))]
                 [manager-trace-handler (if trace? displayln (manager-trace-handler))]
                 [parallel-lock-client lock])
    (set! settings (current-parameterization)))
  (set! compile! (make-caching-managed-compile-zo))
  (set! namespace-directory #f))

;; The manager goes by times, so setupsim is asked about each module instead.
(define (skip path)
  (define source (actual-source path))
  (reply 'settled? (path->bytes source))
  (define answer (receive))
  (when (string? answer) (error 'compile "~a" answer))
  (and answer (stamp source)))

(define (actual-source path)
  (define older (and (regexp-match? #rx#"[.]rkt$" path) (path-replace-extension path #".ss")))
  (if (and older (not (file-exists? path)) (file-exists? older)) older path))

;; The time and hash by which dependents know a module.
(define (stamp source)
  (define bytecode (get-compilation-bytecode-file source))
  (cond
    [(file-exists? bytecode)
     (cons (file-or-directory-modify-seconds bytecode) (delay (get-compiled-file-sha1 bytecode)))]
    [(file-exists? source)
     (cons (file-or-directory-modify-seconds source) (delay (get-file-sha1 source)))]
    [else #f]))

;; setupsim keeps the locks, so that no two workers compile one module.
(define (lock command bytecode)
  (reply command (path->bytes bytecode))
  (or (eq? command 'unlock)
      (case (receive)
        [(granted) #t]
        [(compiled) #f]
        [else (error 'compile "cycle in the modules that ~a requires" bytecode)])))

(define (primitive-namespace)
  (define fresh (make-empty-namespace))
  (namespace-attach-module (current-namespace) ''#%builtin fresh)
  fresh)

;; With `bare?`, not even racket/base is taken as already loaded.
(define (compile-modules sources bare?)
  (for ([source (in-list sources)]) (compile-module source bare?)))

(define (compile-module source bare?)
  (define path (bytes->path source))
  (define-values (directory name must-be-directory?) (split-path path))
  ;; Modules of one directory share a namespace, and so load their common imports once.
  (unless (equal? directory namespace-directory)
    (set! namespace (if bare? (primitive-namespace) (make-base-empty-namespace))))
  (set! namespace-directory #f)
  (call-with-parameterization
   settings
   (lambda ()
     (parameterize ([current-namespace namespace]
                    [current-directory directory]
                    [current-load-relative-directory directory]
                    [exit-handler (lambda (status) (error 'compile "a module exited while being compiled"))])
       (compile! path))))
  (set! namespace-directory directory))

;; Calls `thunk` so that whatever it loads into `namespace` is compiled first.
(define (call-compiling namespace thunk)
  (call-with-parameterization
   settings
   (lambda ()
     (parameterize ([current-namespace namespace])
       (parameterize ([current-load/use-compiled (make-compilation-manager-load/use-compiled-handler)])
         (thunk))))))
