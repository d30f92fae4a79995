#lang racket/base
;; Logs what a test's process touches and loads. steps/test/log.py reads the log.
;;
;; It has the events of recorder.rkt, each part ended by a NUL, and these:
;;   begin    MILLISECONDS #f HOME   the test is about to run; without this, it has not
;;   bytecode SOURCE       #f FILE   a module was loaded from bytecode
;;   stderr                          it wrote to standard error
;;   end                             nothing is missing from the log

(require "recorder.rkt")

(provide open-log log-beginning record-files! watch-until-exit show-output-promptly! load-sources-under-errortrace!)

;; Returns a procedure that logs an event. After one has failed to be written, it logs nothing more.
(define (open-log file)
  (define log (open-output-file file #:exists 'append))
  (file-stream-buffer-mode log 'none)
  (define is-whole? #t)
  (lambda event
    (when is-whole?
      (with-handlers ([exn:fail? (lambda (raised) (set! is-whole? #f))]) (write-event log event)))
    is-whole?))

;; Returns whether that could be done.
(define (log-beginning report)
  (define now (number->string (inexact->exact (floor (current-inexact-milliseconds)))))
  (report 'begin now #f (path->bytes (find-system-path 'home-dir))))

;; One write for each event, so that a killed thread cannot leave a partial event.
(define (write-event log event)
  (define (encode part)
    (cond [(bytes? part) part]
          [(symbol? part) (encode (symbol->string part))]
          [(string? part) (string->bytes/utf-8 part)]
          [else #""]))
  (write-bytes (apply bytes-append (for/list ([part (in-list event)]) (bytes-append (encode part) #"\0"))) log))

;; Records each module, and each path that is `wanted?`. While raco test is still `starting?`, it records only the
;; first module, which is raco test's own, and imports the rest.
(define (record-files! report #:wanted? [wanted? (lambda (file operation) #t)] #:starting? [starting? (lambda () #f)])
  ;; `searching` while Racket looks for a module, and `bytecode` while it reads what it found. setupsim checks both
  ;; itself.
  (define activity (make-parameter #f))
  (define source-being-loaded (make-parameter #f))
  (define (ignored? operation)
    (or (starting?)
        (case (activity)
          [(bytecode) #t]
          [(searching) (memq operation '(probe link list time inode stat leave))]
          [else #f])))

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
  (define is-first? #t)
  (current-load
   (lambda (file name)
     (define source (source-being-loaded))
     (define bytecode? (and source (regexp-match? #rx#"[.]zo$" file)))
     (when (and bytecode? (or is-first? (not (starting?))))
       (set! is-first? #f)
       (report 'bytecode (path->bytes source) #f (path->bytes (path->complete-path file))))
     (parameterize ([activity (and bytecode? 'bytecode)] [source-being-loaded #f])
       (load-file file name))))

  (current-security-guard (recording-guard report name-only wanted? #:ignored? ignored?)))

;; Watches for foreign libraries and places. Returns the procedure that ends the log, given the test's error port.
(define (watch-until-exit report)
  (define report-libraries
    (watch-libraries (lambda event (when (eq? (car event) 'library) (apply report event))) name-only))
  (define places (make-log-receiver (current-logger) 'debug 'place))
  (lambda (errors)
    (with-handlers ([exn:fail? void])
      (report-libraries)
      (when (sync/timeout 0 places) (report 'unseen #"place" #f #f))
      (define-values (line column position) (port-next-location errors))
      (when (and position (> position 1)) (report 'stderr #f #f #f))
      (report 'end #f #f #f))))

;; Output goes to a file, for which Racket would hold it back until the test is over.
(define (show-output-promptly!)
  (define output (current-output-port))
  (file-stream-buffer-mode output 'line)
  (define (flush) (sleep 0.2) (flush-output output) (flush))
  (void (thread (lambda () (with-handlers ([exn:fail? void]) (flush))))))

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
