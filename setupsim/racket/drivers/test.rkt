#lang racket/base
;; Runs the real `raco test`, any number of times in one process. Its libraries are loaded once, and the command
;; itself, which does its work when it is instantiated, is loaded anew each time.

(require "reads.rkt" "worker.rkt")

(provide list-tests start-test)

(define here (variable-reference->empty-namespace (#%variable-reference)))
;; None of these counts tests.
(define libraries
  '(racket/cmdline racket/contract racket/file racket/format racket/future racket/match racket/place racket/port
                   racket/system pkg/lib pkg/path setup/collects setup/link compiler/find-exe compiler/module-suffix))
(parameterize ([current-namespace here]) (for ([library (in-list libraries)]) (dynamic-require library #f)))

;; Gives the exit status. `around` is given the procedure that does the work, once the command has been loaded.
(define (raco-test arguments output around)
  (define namespace (make-base-empty-namespace))
  (for ([library (in-list libraries)]) (namespace-attach-module here library namespace))
  (define custodian (make-custodian))
  (define (work)
    (module-declared? 'compiler/commands/test #t)
    (parameterize ([(dynamic-require 'raco/command-name 'current-command-name) "test"])
      (around (lambda () (dynamic-require 'compiler/commands/test #f))))
    1) ; it should have exited
  (parameterize ([current-namespace namespace]
                 [current-command-line-arguments (list->vector arguments)]
                 [current-output-port output]
                 [current-error-port output])
    (begin0 (with-handlers ([(lambda (raised) #t) (lambda (raised) (eprintf "~a\n" (car (describe raised))) 1)])
              (call-in-thread custodian work (lambda (status) (if (byte? status) status 0))))
            (custodian-shutdown-all custodian))))

;; raco test looks in each of its files for a submodule. Shown none, and told to run nothing else, it only names them.
(define (list-tests flags paths)
  (define output (open-output-bytes))
  (define looking? (make-parameter #t))
  (define resolve (current-module-name-resolver))
  (define (resolver module . details)
    (cond
      [(and (pair? module) (eq? (car module) 'submod) (equal? (cddr module) '(setupsim-listing)))
       (reply 'found (path->bytes (simplify-path (path->complete-path (cadr module)) #f)))
       (make-resolved-module-path 'setupsim-listing)]
      [else (parameterize ([looking? #f]) (apply resolve module details))]))
  ;; To name a file's collection, it also looks into all the others.
  (define below
    (regexp (apply string-append "[/\\\\]info[.]rkt$"
                   (for/list ([path (in-list paths)]) (format "|^~a" (regexp-quote path))))))
  (define (wanted? file who) (and (looking?) (regexp-match? below file)))
  (define (around work)
    (parameterize ([current-module-name-resolver resolver] [current-security-guard (observing-guard reply wanted?)])
      (work)))
  (define arguments `("--no-run-if-absent" "--submodule" "setupsim-listing" ,@flags "--" ,@paths))
  (list (raco-test arguments output around) (get-output-bytes output)))

(define starting (make-semaphore 1))

;; All runs load info files into one namespace, where two at once collide. So they take turns until a process starts.
(define (call-taking-turns thunk)
  (semaphore-wait starting)
  (define has-turn? (box #t))
  (define (pass-on!) (when (box-cas! has-turn? #t #f) (semaphore-post starting)))
  (define (notice who path modes) (when (memq 'execute modes) (pass-on!)))
  (begin0 (parameterize ([current-security-guard (make-security-guard (current-security-guard) notice void)]) (thunk))
          (pass-on!)))

(define replying (make-semaphore 1)) ; a long reply is written in several pieces

;; Replies `tested` when it is over. `variables` are for the process in which raco test runs the file.
(define (start-test file arguments variables)
  (define output (open-output-bytes))
  (define environment (environment-variables-copy (current-environment-variables)))
  (for ([variable (in-list variables)])
    (environment-variables-set! environment (car variable) (cadr variable)))
  (void (thread (lambda ()
                  (define status (parameterize ([current-environment-variables environment])
                                   (call-taking-turns (lambda () (raco-test arguments output (lambda (work) (work)))))))
                  (call-with-semaphore replying (lambda () (reply 'tested file status (get-output-bytes output))))))))
