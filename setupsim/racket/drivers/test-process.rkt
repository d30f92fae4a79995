#lang racket/base
;; Records the process in which `raco test` runs one file. That process begins by loading a submodule of raco test,
;; for which setupsim has put a stand-in first in the search path. The stand-in calls `start-recording`, which restores
;; the path and the environment, and gives the procedure that goes on to the real submodule.
;;
;; The log has the events of recorder.rkt, each part ended by a NUL, and these:
;;   begin    MILLISECONDS #f HOME   the test is about to run; without this, it has not
;;   bytecode SOURCE       #f FILE   a module was loaded from bytecode
;;   stderr                          it wrote to standard error
;;   end                             nothing is missing from the log

(require "recorder.rkt")

(provide start-recording)

(define (take-variable! name)
  (begin0 (environment-variables-ref (current-environment-variables) name)
          (environment-variables-set! (current-environment-variables) name #f)))

(define (start-recording)
  (define log (open-output-file (bytes->path (take-variable! #"SETUPSIM_LOG")) #:exists 'append))
  (file-stream-buffer-mode log 'none)
  (define traced-folders (read (open-input-bytes (take-variable! #"SETUPSIM_TRACED"))))
  (define is-direct? (take-variable! #"SETUPSIM_DIRECT"))
  (when is-direct? (environment-variables-set! (current-environment-variables) #"PWD" (take-variable! #"SETUPSIM_PWD")))
  (environment-variables-set! (current-environment-variables) #"PLTCOLLECTS" (take-variable! #"SETUPSIM_COLLECTS"))
  (current-library-collection-paths (cdr (current-library-collection-paths)))
  (define real (collection-file-path "test.rkt" "compiler" "commands"))

  (define is-whole? #t)
  (define (report . event)
    (when is-whole?
      (with-handlers ([exn:fail? (lambda (raised) (set! is-whole? #f))]) (write-event log event))))

  (allow-any-file-name!)
  (show-output-promptly!)
  (unless (null? traced-folders) (load-sources-under-errortrace! traced-folders))
  (record-files! report)
  (record-at-exit! report)
  (define home (path->bytes (find-system-path 'home-dir)))
  (write-event log (list 'begin (number->string (inexact->exact (floor (current-inexact-milliseconds)))) #f home))
  (define (run) (dynamic-require `(submod ,real process) #f)) ; which ends by calling `exit`
  (if is-direct? (lambda () (run-as-if-direct run)) run))

;; Given just one file, raco test runs it in a thread, and fails it if that thread ends early, even by being killed.
;; The namespace has no bindings for `eval`, and a file that calls `exit` does not count as a test.
(define (run-as-if-direct run)
  (with-output-to-file (results-file) #:exists 'truncate (lambda () (write '(0 . 0))))
  (parameterize ([current-namespace (make-base-empty-namespace)])
    (thread-wait (thread run)))
  (exit 1))

;; One write for each event, so that a killed thread cannot leave a partial event.
(define (write-event log event)
  (define (encode part)
    (cond [(bytes? part) part]
          [(symbol? part) (encode (symbol->string part))]
          [(string? part) (string->bytes/utf-8 part)]
          [else #""]))
  (write-bytes (apply bytes-append (for/list ([part (in-list event)]) (bytes-append (encode part) #"\0"))) log))

;; In this, the process leaves its counts for raco test.
(define (results-file) (simplify-path (vector-ref (current-command-line-arguments) 0) #f))

(define (record-files! report)
  (define results (results-file))
  ;; `searching` while Racket looks for a module, and `bytecode` while it reads what it found. setupsim checks both
  ;; itself.
  (define activity (make-parameter #f))
  (define source-being-loaded (make-parameter #f))
  (define (ignored? operation)
    (case (activity)
      [(bytecode) #t]
      [(searching) (memq operation '(probe link list time inode stat leave))]
      [else #f]))
  (define (wanted? file operation) (not (equal? file results)))

  (define resolve (current-module-name-resolver))
  (current-module-name-resolver
   (case-lambda
     [(name namespace) (resolve name namespace)]
     [(path relative-to form load?)
      (when (and form load? (foreign-interface? path))
        (report 'unseen #"foreign" #f #f)) ; only code that is being compiled has a form
      (parameterize ([activity 'searching]) (resolve path relative-to form load?))]))

  (define load-module (current-load/use-compiled))
  (current-load/use-compiled
   (lambda (path name)
     ;; If the file is missing, Racket loads a .ss file in its place, and does not try to load a submodule.
     (when (or (pair? name) (not (file-exists? path)))
       (parameterize ([activity #f]) (file-exists? path)))
     (parameterize ([source-being-loaded (and name path)]) (load-module path name))))

  (define load-file (current-load))
  (current-load
   (lambda (file name)
     (define source (source-being-loaded))
     (define bytecode? (and source (regexp-match? #rx#"[.]zo$" file)))
     (when bytecode? (report 'bytecode (path->bytes source) #f (path->bytes (path->complete-path file))))
     (parameterize ([activity (and bytecode? 'bytecode)] [source-being-loaded #f])
       (load-file file name))))

  (current-security-guard (recording-guard report name-only wanted? #:ignored? ignored?)))

(define (record-at-exit! report)
  (define report-libraries
    (watch-libraries (lambda event (when (eq? (car event) 'library) (apply report event))) name-only))
  (define places (make-log-receiver (current-logger) 'debug 'place))
  (define errors (current-error-port))
  (define usual-exit (exit-handler))
  (exit-handler
   (lambda (status)
     (with-handlers ([exn:fail? void])
       (report-libraries)
       (when (sync/timeout 0 places) (report 'unseen #"place" #f #f))
       (define-values (line column position) (port-next-location errors))
       (when (and position (> position 1)) (report 'stderr #f #f #f))
       (report 'end #f #f #f))
     (usual-exit status))))

;; Before 8.14, raco test passes a file's name as a module path, which may hold no space or accent.
(define (allow-any-file-name!)
  (define (as-file module)
    (cond [(string? module) (if (module-path? module) module `(file ,module))]
          [(and (pair? module) (eq? (car module) 'submod)) (list* 'submod (as-file (cadr module)) (cddr module))]
          [else module]))
  (current-command-line-arguments
   (for/vector ([argument (in-vector (current-command-line-arguments))] [index (in-naturals)])
     (if (and (memv index '(1 2)) (regexp-match? #rx"^(\"|[(]submod \")" argument))
         (format "~s" (as-file (read (open-input-string argument))))
         argument))))

;; Output goes to a file, for which Racket would hold it back until the test is over.
(define (show-output-promptly!)
  (define output (current-output-port))
  (file-stream-buffer-mode output 'line)
  (thread (lambda ()
            (with-handlers ([exn:fail? void])
              (let flush () (sleep 0.2) (flush-output output) (flush))))))

;; errortrace instruments only what it compiles itself, so it must not find the bytecode that setupsim has built.
(define (load-sources-under-errortrace! folders)
  (define usual-compile (current-compile))
  (define load-module (current-load/use-compiled))
  (define hidden-paths (make-parameter #f))
  (define (traced? path)
    (and (not (eq? (current-compile) usual-compile))
         (for/or ([folder (in-list folders)])
           (regexp-match? (byte-regexp (bytes-append #"^" (regexp-quote folder))) (simplify-path path #f)))
         (file-exists? path)))
  (current-load/use-compiled
   (lambda (path name)
     (define paths (or (hidden-paths) (use-compiled-file-paths)))
     (parameterize ([hidden-paths paths] [use-compiled-file-paths (if (traced? path) '() paths)])
       (load-module path name)))))
