#lang racket/base
;; Calls a collection's installer.

(require "worker.rkt")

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
  (parameterize ([current-namespace namespace]
                 [current-security-guard (logging-writes)])
    (define (call-in-own-thread)
      (call-in-thread (make-custodian) (lambda () (call-refusing unbuilt call)) (lambda (status) (if (byte? status) status 0))))
    (if sandboxed? (call-at-sandbox-home call-in-own-thread) (call-in-own-thread))))

;; For tools/package/installer_log.py. The log's letters are: b, a call begins; n, a new path is written; e, an existing one
;; is written, deleted or renamed; x, a program is started; p, a file is found to exist; r, a file is read.
(define (logging-writes)
  ;; As bytes, since `getenv` decodes by the locale.
  (define log (environment-variables-ref (current-environment-variables) #"SETUPSIM_WRITE_LOG"))
  (define outer (current-security-guard))
  (define (note letter path)
    (call-with-output-file* (bytes->path log) #:exists 'append
      (lambda (port) (write-bytes (bytes-append letter path #"\0") port))))
  (define (observe who path modes)
    (parameterize ([current-security-guard outer])
      (cond
        [(memq 'execute modes) (note #"x" #"")]
        [(and path (or (memq 'write modes) (memq 'delete modes) (eq? who 'rename-file-or-directory)))
         (define exists? (file-or-directory-type path))
         (unless (and exists? (eq? who 'make-directory))
           (note (if exists? #"e" #"n") (path->bytes (path->complete-path path))))]
        [(and path (or (memq 'read modes) (eq? who 'file-exists?)) (file-exists? path))
         (note (if (memq 'read modes) #"r" #"p") (path->bytes (path->complete-path path)))])))
  (cond
    [log (note #"b" #"")
         (make-security-guard outer observe void (lambda (who link target) (observe who link '(write))))]
    [else outer]))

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
