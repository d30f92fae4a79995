#lang racket/base
;; Compiles the modules that it is handed, with Racket's compilation manager.

(require compiler/cm
         compiler/compilation-path
         racket/promise
         "worker.rkt")

(provide prepare compile-module call-compiling)

;; Not every release has it.
(define recompile-cache-parameter
  (dynamic-require 'compiler/cm 'managed-recompile-cache-dir (lambda () (make-parameter #f))))

(define settings (current-parameterization))
(define compile! #f)
(define namespace #f)
(define namespace-directory #f)

;; `up-to-date` are the sources that setupsim has already judged, so that they are not checked again.
(define (prepare up-to-date rules trust? recompile-only? recompile-cache trace? locking?)
  (define judged (for/hash ([source (in-list up-to-date)]) (values (bytes->path source) #t)))
  (define open? (make-hash))
  (define (may-compile? source)
    (define-values (directory name must-be-directory?) (split-path source))
    (define (target) (get-compilation-dir source #:roots (list (car (current-compiled-file-roots)))))
    (hash-ref! open? directory
               (lambda () (and (eq? (ruling rules directory) 'open) (eq? (ruling rules (target)) 'open)))))
  (define (skip path)
    (define source (actual-source path))
    (and (or (hash-ref judged source #f) (not (may-compile? source)))
         (stamp source)))
  (parameterize ([manager-skip-file-handler skip]
                 [trust-existing-zos trust?]
                 [managed-recompile-only recompile-only?]
                 [recompile-cache-parameter (and recompile-cache (bytes->path recompile-cache))]
                 [manager-trace-handler (if trace? displayln (manager-trace-handler))]
                 [parallel-lock-client (and locking? lock)])
    (set! settings (current-parameterization)))
  (set! compile! (make-caching-managed-compile-zo))
  (set! namespace-directory #f))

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
