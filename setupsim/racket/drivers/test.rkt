#lang racket/base
;; Runs the real `raco test`, any number of times in one process. Its libraries are loaded once, and the command
;; itself, which does its work when it is instantiated, is loaded again each time.

(require "recorder.rkt" "test-results.rkt" "worker.rkt")

(provide list-tests start-test use-temporary-folder)

(define here (variable-reference->empty-namespace (#%variable-reference)))
;; None of these counts tests.
(define libraries
  '(racket/cmdline racket/contract racket/file racket/format racket/future racket/match racket/place racket/port
                   racket/system pkg/lib pkg/path setup/collects setup/link compiler/find-exe compiler/module-suffix))
(parameterize ([current-namespace here]) (for ([library (in-list libraries)]) (dynamic-require library #f)))

(define (new-namespace)
  (define namespace (make-base-empty-namespace))
  (for ([library (in-list libraries)]) (namespace-attach-module here library namespace))
  namespace)

;; Returns the exit status. `around` is given the procedure that does the work, once the command has been loaded.
(define (raco-test arguments around)
  (define custodian (make-custodian))
  (define (work)
    (module-declared? 'compiler/commands/test #t)
    (parameterize ([(dynamic-require 'raco/command-name 'current-command-name) "test"])
      (around (lambda () (dynamic-require 'compiler/commands/test #f))))
    1) ; it should have exited
  ;; It takes its paths as strings, which must be read as UTF-8 whatever the locale.
  (parameterize ([current-command-line-arguments (list->vector arguments)] [current-locale #f])
    (begin0 (with-handlers ([(lambda (raised) #t) (lambda (raised) (eprintf "~a\n" (car (describe raised))) 1)])
              (call-in-thread custodian work (lambda (status) (if (byte? status) status 0))))
            (custodian-shutdown-all custodian))))

;; raco test looks for a submodule in each file. With a submodule that never exists and --no-run-if-absent, it only
;; visits the files. It reads the folders of `omitting` first.
(define (list-tests flags omitting paths)
  (define output (open-output-bytes))
  (define looking? (make-parameter #t))
  (define resolve (current-module-name-resolver))
  (define (resolver module . details)
    (cond
      [(and (submodule-path? module) (equal? (cddr module) '(setupsim-listing)))
       (reply 'found (path->bytes (simplify-path (path->complete-path (cadr module)) #f)))
       (make-resolved-module-path 'setupsim-listing)]
      [else (parameterize ([looking? #f]) (apply resolve module details))]))
  ;; To name a file's collection, it also looks into all the others.
  (define below
    (byte-regexp (apply bytes-append #"[/\\\\]info[.](rkt|ss)$"
                        (for/list ([path (in-list paths)]) (bytes-append #"|^" (regexp-quote (string->bytes/utf-8 path)))))))
  (define (wanted? file operation) (and (looking?) (regexp-match? below file)))
  (define (around work)
    (parameterize ([current-module-name-resolver resolver]
                   [current-security-guard (recording-guard reply-recorded as-opened wanted?)])
      (work)))
  (define arguments `("--no-run-if-absent" "--submodule" "setupsim-listing" ,@flags "--" ,@omitting ,@paths))
  (parameterize ([current-namespace (new-namespace)] [current-output-port output] [current-error-port output])
    (list (raco-test arguments around) (get-output-bytes output))))

;; For raco test's own files, which it names to its processes as arguments.
(define (use-temporary-folder folder) (environment-variables-set! (current-environment-variables) #"TMPDIR" folder))

(define starting (make-semaphore 1))
(define replying (make-semaphore 1)) ; a long reply is written in several pieces

;; Replies `tested` when it is over. `variables` are for the process in which raco test runs the file.
;;
;; That process writes straight into the two files, so nothing waits for a child that it leaves running. They may be
;; one file, which is opened twice: the position of the second port then still shows whether it was written to.
(define (start-test number arguments variables output-file error-file)
  (define environment (environment-variables-copy (current-environment-variables)))
  (for ([variable (in-list variables)])
    (environment-variables-set! environment (car variable) (cadr variable)))
  (define (open file)
    (define port (open-output-file (bytes->path file) #:exists 'append))
    (file-stream-buffer-mode port 'line)
    port)
  (define output (open output-file))
  (define errors (open error-file))
  (define input (if (eq? (system-type) 'windows) (open-input-bytes #"") (open-input-file "/dev/null")))
  (define (run)
    (define results
      (parameterize ([current-environment-variables environment]
                     [current-namespace (new-namespace)]
                     [current-input-port input]
                     [current-output-port output]
                     [current-error-port errors])
        (run-one arguments)))
    (define wrote-errors? (or (port-closed? errors) (positive? (file-position errors))))
    (close-input-port input)
    (close-output-port output)
    (close-output-port errors)
    (list* 'tested number wrote-errors? results))
  (void (thread (lambda ()
                  (define message
                    (with-handlers ([(lambda (raised) #t) (lambda (raised) (cons 'failed (describe raised)))]) (run)))
                  (call-with-semaphore replying (lambda () (apply reply message)))))))

;; Returns raco test's status, the number of processes that it started, whether one did not finish, and its results.
(define (run-one arguments)
  (define processes 0)
  (define any-unfinished? #f)
  (define submodules '())
  ;; All runs load info files into one namespace, where two at once collide. So they take turns until a process starts.
  (semaphore-wait starting)
  (define has-turn? (box #t))
  (define (pass-turn!) (when (box-cas! has-turn? #t #f) (semaphore-post starting)))
  (define (on-file who path modes)
    (when (memq 'execute modes)
      (set! processes (add1 processes))
      (pass-turn!))
    (when (and (memq 'delete modes) (is-unfinished? path)) ; it has read a process's results
      (set! any-unfinished? #t)))
  (define resolve (current-module-name-resolver))
  (define (resolver module . details)
    (define asked (asked-submodule module))
    (when asked (set! submodules (cons asked submodules)))
    (apply resolve module details))
  (define (around work)
    (parameterize ([current-security-guard (make-security-guard (current-security-guard) on-file void void)]
                   [current-module-name-resolver resolver])
      (work)))
  (define status (dynamic-wind void (lambda () (raco-test arguments around)) pass-turn!))
  (eval (counting-module))
  (list* status processes any-unfinished? (results-of submodules (dynamic-require ''setupsim-counting 'count))))

;; The counting procedure is exported as a macro. Expanding it for each file would take a tenth of the run.
(define compiled-counting-module #f)

(define (counting-module)
  (unless compiled-counting-module
    (define-values (library name) (counting-library))
    (parameterize ([current-namespace (new-namespace)])
      (namespace-require ''#%kernel)
      (set! compiled-counting-module
            (compile `(module setupsim-counting racket/base
                        (require (only-in ,library ,name))
                        (provide count)
                        (define count ,name))))))
  compiled-counting-module)
