#lang racket/base
;; What `raco setup` and `raco pkg` run under a checkout's overlay. Left to themselves, they would take the checkout for
;; an installed package: they would install its files, and delete or overwrite those of the hidden copy.

(require racket/system)

(provide run-setup run-pkg)

(define (arguments) (vector->list (current-command-line-arguments)))

;; The overlay has its own module of that `name`, so the real one is found by a `neighbor`.
(define (run-real collection name neighbor)
  (define-values (folder file must-be-directory?) (split-path (collection-file-path neighbor collection)))
  (dynamic-require (build-path folder name) #f))

;; Each step of setup that installs files, with the flag that skips it.
(define installing-steps
  '([make-launchers . "-x"] [make-foreign-libs . "-F"] [make-info-domain . "-d"]
    [call-install . "-i"] [call-post-install . "-I"]))

(define (run-setup)
  (define parse (dynamic-require 'setup/setup-cmdline 'parse-cmdline))
  (define settings (call-with-values (lambda () (parse (current-command-line-arguments))) (lambda all (cadr all))))
  (define flags ; none may be given twice
    (for/list ([step (in-list installing-steps)] #:unless (assq (car step) settings)) (cdr step)))
  (eprintf "setupsim: under exec, raco setup calls no installer, and installs no launcher, library, shared file or man page\n")
  (parameterize ([current-command-line-arguments (list->vector (append flags (arguments)))])
    (run-real "setup" "main.rkt" "setup-core.rkt")))

(define changing-commands '("install" "update" "remove" "uninstall" "migrate" "empty-trash"))

;; raco pkg accepts the beginning of a command's name.
(define (changes-packages?)
  (and (pair? (arguments))
       (for/or ([command (in-list changing-commands)])
         (regexp-match? (regexp (string-append "^" (regexp-quote (car (arguments))))) command))))

;; `variables` are the names and values with which `racket` starts without the overlay.
(define (run-pkg racket variables)
  (cond
    [(changes-packages?)
     (for ([variable (in-list variables)])
       (environment-variables-set! (current-environment-variables) (car variable) (cadr variable)))
     (eprintf "setupsim: raco pkg changes the real installation, and does not see this checkout\n")
     (exit (apply system*/exit-code (bytes->path racket) "-N" "raco" "-l-" "raco" "pkg" (arguments)))]
    [else (run-real "pkg" "raco.rkt" "main.rkt")]))
