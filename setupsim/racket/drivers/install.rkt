#lang racket/base
;; Calls a collection's installer.

(require "recorder.rkt" "worker.rkt")

(provide call-installer)

(define-values (drivers file must-be-directory?)
  (split-path (variable-reference->module-source (#%variable-reference))))

;; One for each kind of installer, since modules are compiled between the first kind and the others.
(define namespaces (make-hash))

;; Returns `called`, `skipped`, or the status with which the installer tried to exit.
(define/named (call-installer module name home directory user? avoid-main? compiling? sandboxed? unbuilt)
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
  (define (call-in-own-thread)
    (call-in-thread (make-custodian) (lambda () (call-refusing unbuilt call)) (lambda (status) (if (byte? status) status 0))))
  (parameterize ([current-namespace namespace])
    (call-logging (lambda () (if sandboxed? (call-at-sandbox-home call-in-own-thread) (call-in-own-thread))))))

;; For tools/package/installer_log.py. The log's letters are: n, a new path is written; e, an existing one is written,
;; deleted or renamed; p, a file is found to exist; r, a file is read; x, files may be changed in a way that is not logged.
(define (call-logging thunk)
  ;; As bytes, since `getenv` decodes by the locale.
  (define log (environment-variables-ref (current-environment-variables) #"SETUPSIM_WRITE_LOG"))
  (define outer (current-security-guard))
  (define (note letter path)
    (parameterize ([current-security-guard outer])
      (call-with-output-file* (bytes->path log) #:exists 'append
        (lambda (port) (write-bytes (bytes-append letter path #"\0") port)))))
  (define (note-unseen . details) (note #"x" #""))
  (define (observe who path modes)
    (parameterize ([current-security-guard outer])
      (cond
        [(memq 'execute modes) (note-unseen)]
        [(and path (or (memq 'write modes) (memq 'delete modes) (eq? who 'rename-file-or-directory)))
         (define exists? (file-or-directory-type path))
         (unless (and exists? (eq? who 'make-directory))
           (note (if exists? #"e" #"n") (path->bytes (path->complete-path path))))]
        [(and path (or (memq 'read modes) (eq? who 'file-exists?)) (file-exists? path))
         (note (if (memq 'read modes) #"r" #"p") (path->bytes (path->complete-path path)))])))
  (define (observe-link who link target) (observe who link '(write)))
  (if log
      (parameterize ([current-security-guard (make-security-guard outer observe note-unseen observe-link)])
        (call-noting-unguarded-code note-unseen thunk))
      (thunk)))

;; Places and foreign calls bypass a security guard.
(define (call-noting-unguarded-code note thunk)
  (define places (make-log-receiver (current-logger) 'debug 'place))
  (define resolve (current-module-name-resolver))
  (define used (hasheq))
  (define resolve-and-remember
    (case-lambda
      [(name namespace) (resolve name namespace)]
      [(path relative-to form load?)
       (define name (resolve path relative-to form load?))
       (set! used (hash-set used name #t))
       name]))
  (dynamic-wind
   void
   (lambda () (parameterize ([current-module-name-resolver resolve-and-remember]) (thunk)))
   (lambda () (when (or (sync/timeout 0 places) (may-call-foreign-code? (hash-keys used))) (note)))))

;; The core collections' own foreign calls change no file. If no module imports ffi/unsafe, it was loaded at run time.
(define (may-call-foreign-code? modules)
  (define importers (filter imports-foreign-interface? modules))
  (if (null? importers) (module-declared? 'ffi/unsafe) (not (andmap in-core? importers))))

(define (imports-foreign-interface? module)
  (for*/or ([imports (in-list (if (module-declared? module) (module->imports module) '()))]
            [import (in-list (cdr imports))])
    (define-values (path base) (module-path-index-split import))
    (foreign-interface? path)))

(define (in-core? module)
  (define name (resolved-module-path-name module))
  (define file (if (pair? name) (car name) name))
  (define core (simplify-path (build-path (collection-file-path "base.rkt" "racket") 'up 'up) #f))
  (or (symbol? file) (regexp-match? (byte-regexp (bytes-append #"^" (regexp-quote (path->bytes core)))) file)))

;; PLTUSERHOME already points into the sandbox. An installer may also use HOME, or start a program that does.
;; `expand-user-path` and C libraries read the process's own variables, so those are changed, and not only a copy.
(define (call-at-sandbox-home thunk)
  (define variables (current-environment-variables))
  (define usual (environment-variables-copy variables))
  (define names '(#"HOME" #"XDG_CACHE_HOME" #"XDG_CONFIG_HOME" #"XDG_DATA_HOME" #"XDG_STATE_HOME"))
  (dynamic-wind
   (lambda ()
     (for ([name (in-list names)]) (environment-variables-set! variables name #f))
     (environment-variables-set! variables #"HOME" (environment-variables-ref variables #"PLTUSERHOME")))
   (lambda () (parameterize ([current-environment-variables (environment-variables-copy variables)]) (thunk)))
   (lambda ()
     (for ([name (in-list names)]) (environment-variables-set! variables name (environment-variables-ref usual name))))))
