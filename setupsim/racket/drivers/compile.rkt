#lang racket/base
;; Compiles one module at a time with Racket's compilation manager, and reports what was read for it. setupsim decides
;; what is out of date, so the manager is made to skip every other module.

(require racket/promise
         "loading.rkt"
         "recorder.rkt"
         "worker.rkt")

(provide prepare compile-module call-compiling)

;; compiler/cm adds contracts and places to the manager proper, and takes twice as long to load.
(define manager
  (with-handlers ([exn:fail? (lambda (raised) 'compiler/cm)])
    (dynamic-require 'compiler/private/cm-minimal #f)
    'compiler/private/cm-minimal))
(define managed-compile-zo (dynamic-require manager 'managed-compile-zo))
(define managed-recompile-only (dynamic-require manager 'managed-recompile-only))
(define manager-trace-handler (dynamic-require manager 'manager-trace-handler))
(define manager-skip-file-handler (dynamic-require manager 'manager-skip-file-handler))
;; Not every release has it.
(define recompile-cache-parameter
  (dynamic-require manager 'managed-recompile-cache-dir (lambda () (make-parameter #f))))

(define settings #f)
(define thread-cells #f)
;; For each import, the manager tries every folder of its path as a collection. Macros see only the usual links.
(define usual-links (current-library-collection-links))
(define managers-links #f)

(define/named (prepare outdated answers bare? recompile-only? recompile-cache trace? tops disturbance)
  (disturb disturbance)
  (set! managers-links (if tops (links-table tops) usual-links))
  (parameterize ([managed-recompile-only recompile-only?]
                 [recompile-cache-parameter (and recompile-cache (bytes->path recompile-cache))]
                 [manager-trace-handler (if trace? displayln (manager-trace-handler))])
    (set! settings (current-parameterization)))
  (set! thread-cells (current-preserved-thread-cell-values))
  (start-loading settings compile-module outdated answers bare?))

;; Advances the counters behind generated names, scopes and hash codes, as earlier compiling would have.
;; The factor is arbitrary.
(define (disturb amount)
  (for ([index (in-range (* amount amount 337))])
    (gensym)
    (generate-temporaries '(name))
    (eq-hash-code (make-syntax-introducer))
    (eq-hash-code (make-vector (modulo index 7)))))

(define report-libraries (watch-libraries reply-recorded as-opened))

;; A worker keeps all that it has loaded. It is replaced once it uses this many bytes.
(define memory-limit (* 800 1000 1000))

;; Replies `compiled` or `not-compiled`, and returns whether this process should be replaced. `mode` names a compiler
;; mode, or is #f. With `ignore-dep?`, the module's .dep file is hidden from the manager, which would otherwise trust
;; timestamps. `roots` are the compiled-file roots, or empty for this process's own. With `only?`, no other module is
;; expected, before or after.
(define/named (compile-module source directory roots folder mode ignore-dep? only?)
  (define path (bytes->path source))
  (define read? #f)
  (define (read-source . arguments)
    (begin0 (apply (observed read-syntax) arguments) (set! read? #t)))
  (define (compile-observed)
    (define namespace (new-namespace))
    (define-values (own-directory name must-be-directory?) (split-path path))
    (parameterize ([current-compile (observed (if mode (mode-compiler mode) (current-compile)))])
      (parameterize ([current-namespace namespace]
                     [current-directory (bytes->path directory)]
                     [current-load-relative-directory own-directory]
                     [current-environment-variables (environment-variables-copy (current-environment-variables))]
                     [current-compiled-file-roots (if (null? roots) (current-compiled-file-roots) (map decode-root roots))]
                     [use-compiled-file-paths (list (bytes->path folder))]
                     [current-library-collection-links managers-links]
                     [current-module-name-resolver (unobserved-resolver)]
                     [current-load/use-compiled (make-loader namespace #:only? only?)]
                     [error-display-handler (passing-on-errors)]
                     [manager-skip-file-handler (skipping-all-but path (lambda () read?))]
                     [current-security-guard
                      (recording-guard reply-recorded as-opened (input-of path ignore-dep?) #:ignored? ignored?)])
        (managed-compile-zo path read-source)))
    (list 'compiled (unexpected-loads namespace)))
  (define outcome (call-isolated compile-observed (lambda (raised) (list* 'not-compiled read? (describe raised)))))
  (report-libraries)
  (apply reply outcome)
  (collect-less-often!) ; only now, since the larger heap slows a worker that compiles just one module
  (or (has-closed-stream?) (> (current-memory-use) memory-limit)))

(define (decode-root root) (if (bytes? root) (bytes->path root) root))

;; True while a reader or a macro may be running. Files that the manager and the module resolver use are not inputs.
(define observed? (make-parameter #f))

(define ((observed procedure) . arguments)
  (define links (current-library-collection-links))
  (parameterize ([observed? #t] [current-library-collection-links (if (equal? links managers-links) usual-links links)])
    (apply procedure arguments)))

(define ((unobserved procedure) . arguments)
  (parameterize ([observed? #f]) (apply procedure arguments)))

;; A macro may tolerate a missing collection. So a failed search is repeated with recording on.
(define (unobserved-resolver)
  (define usual (current-module-name-resolver))
  (define resolve (unobserved usual))
  (case-lambda
    [(name namespace) (resolve name namespace)]
    [(path relative-to form load?)
     (define seen? (observed?))
     (define (search-again raised)
       (when (and seen? (exn:missing-module? raised))
         (with-handlers ([exn:fail? void]) ((observed usual) path relative-to form #f)))
       raised)
     (call-with-exception-handler search-again (lambda () (resolve path relative-to form load?)))]))

;; Of what the manager does, only opening the source or its record matters.
(define (ignored? operation) (not (or (observed?) (eq? operation 'read))))

;; The manager compiles a module whose .dep file it cannot read. Once it has opened the source, it may read the new one.
(define (input-of source hiding-record?)
  (define own (simplify-path source))
  (lambda (file operation)
    (define opened? (eq? operation 'read))
    (when (and hiding-record? opened? (regexp-match? #rx#"[.]dep$" file))
      (raise (exn:fail:filesystem "it is stale" (current-continuation-marks))))
    (define source? (and opened? (equal? file own)))
    (when source? (set! hiding-record? #f))
    (or (observed?) source?)))

;; Typed Racket displays each of several errors, and then raises one that only counts them.
(define (passing-on-errors)
  (define usual (error-display-handler))
  (lambda (message raised)
    (if (exn:fail:syntax? raised) (apply reply 'displayed (describe raised)) (usual message raised))))

(define (mode-compiler mode) (dynamic-require `(lib "zo-compile.rkt" ,mode) 'zo-compile))

;; Once it has been read, the module itself is skipped too, or one that requires itself would be compiled again.
(define (skipping-all-but path has-been-read?)
  (define target (simplify-path path))
  (lambda (other)
    (and (or (has-been-read?) (not (equal? other target)))
         (cons 0 (delay (recorded-hash other))))))

;; The threads that `thunk` starts end with it. The files that it leaves open are flushed, as when a process ends.
(define (call-isolated thunk on-raise)
  (define (flushing)
    (current-preserved-thread-cell-values thread-cells)
    (define plumber (make-plumber))
    (define leave (exit-handler))
    (parameterize ([current-plumber plumber] [exit-handler (lambda (status) (plumber-flush-all plumber) (leave status))])
      (dynamic-wind void thunk (lambda () (plumber-flush-all plumber)))))
  (define (on-exit status) (error (format "this module exited while being compiled, with status ~e" status)))
  (call-with-parameterization
   settings
   (lambda ()
     (define custodian (make-custodian))
     (begin0 (with-handlers ([(lambda (raised) #t) on-raise]) (call-in-thread custodian flushing on-exit))
             (custodian-shutdown-all custodian)))))

;; Calls `thunk` so that whatever it loads is compiled first.
(define (call-compiling thunk)
  (parameterize ([current-load/use-compiled (make-loader #f)]) (thunk)))
