#lang racket/base
;; Runs `raco test` in this process, for the files that it runs directly. The one argument names a file that has the
;; request. The results go to another file, as the process exits.

(require "test-log.rkt" "test-results.rkt")

(define-values (arguments results-file log-file traced-folders)
  (let ([request-file (bytes->path (read (open-input-string (vector-ref (current-command-line-arguments) 0))))])
    (apply values (call-with-input-file request-file read))))

(define results (open-output-file (bytes->path results-file) #:exists 'truncate))
(define raco-thread (current-thread))
(current-namespace (make-base-empty-namespace)) ; as under raco, `eval` finds no bindings

;; Without a log, the test runs all the same.
(define report
  (and log-file
       (with-handlers ([exn:fail? (lambda (raised) #f)]) (open-log (bytes->path log-file)))))

(define submodules '()) ; that raco test has asked for
(define test-errors #f) ; the error port that it has given to a test, once it has run one
(define end-log void)

(define (note-submodule! asked)
  (when (and report (null? submodules)) (set! end-log (watch-until-exit report)))
  (set! submodules (cons asked submodules)))

;; raco test takes its paths as strings, which must be read as UTF-8. A test, in its own thread, gets the usual locale.
(define is-test-thread? (make-thread-cell #f #t))

(define (note-test-thread!)
  (unless (thread-cell-ref is-test-thread?)
    (set! test-errors (current-error-port))
    (thread-cell-set! is-test-thread? #t)
    (current-locale "")))

;; raco test has loaded SQLite for itself, so no library is loaded when a test comes to use that.
(define (uses-sqlite? resolved)
  (define name (and (resolved-module-path? resolved) (resolved-module-path-name resolved)))
  (and (path? name) (regexp-match? #rx#"[/\\]db[/\\]private[/\\](sqlite3[/\\]|pre[.])" name)))

(define (observing resolve)
  (lambda (module . details)
    (define asked (asked-submodule module))
    (cond [(not (eq? (current-thread) raco-thread)) (note-test-thread!)]
          [asked (note-submodule! asked)])
    (define resolved (apply resolve module details))
    (when (and report (pair? submodules) (uses-sqlite? resolved)) (report 'library #"libsqlite3" #f #f))
    resolved))

;; A test may call `exit` with any parameters. This thread keeps those that Racket began with.
(define results-writer
  (thread (lambda ()
            (define is-early? (thread-receive))
            (end-log (or test-errors (current-error-port)))
            (define-values (library name) (counting-library))
            (write (list* is-early? (not test-errors) (results-of submodules (dynamic-require library name))) results)
            (flush-output results))))

(define usual-exit (exit-handler))

(define (finish status)
  (thread-send results-writer (not (eq? (current-thread) raco-thread)) void)
  (thread-wait results-writer)
  (usual-exit status))

(show-output-promptly!)
(unless (null? traced-folders) (load-sources-under-errortrace! traced-folders))
((dynamic-require 'raco/command-name 'current-command-name) "test")
(when (and report (log-beginning report))
  (record-files! report #:starting? (lambda () (null? submodules))))
(parameterize ([exit-handler finish]
               [current-module-name-resolver (observing (current-module-name-resolver))]
               [current-command-line-arguments (list->vector arguments)]
               [current-locale #f])
  (dynamic-require 'compiler/commands/test #f))
