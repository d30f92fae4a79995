#lang racket/base
;; Hands manuals to Racket's documentation builder.

(require "recorder.rkt" "worker.rkt")

(provide load-builder load-ahead render export render-through-setup)

(define (builder name) (dynamic-require 'setup/scribble name))

;; It has a contract, so the first request for it also sets up the contract library's macros.
(define (directory-finder) (dynamic-require 'setup/getinfo 'find-relevant-directories))

;; Loads the builder, and returns the modules that were loaded for it.
(define (load-builder)
  (define loaded '())
  (define usual (current-load/use-compiled))
  (define (noting path name)
    (set! loaded (cons (path->bytes path) loaded))
    (usual path name))
  (parameterize ([current-load/use-compiled noting]) (builder #f))
  loaded)

;; Most manuals load these. While a namespace holds them, Racket has their code at hand for any other, and still
;; gives each manual instances of its own.
(define usual-libraries '(scribble/manual scribble/manual/lang scribble/example racket/base racket))
(define library-holder #f)

;; Preloads libraries while a watch waits for an edit, and reports every file that it reads.
(define (load-ahead)
  (collect-less-often!)
  (define usual (current-load/use-compiled))
  (define (reading-source path name) ; the loader looks only at its time
    (when (file-exists? path) (call-with-input-file* path void))
    (usual path name))
  (parameterize ([current-security-guard (recording-guard reply-recorded as-opened (lambda (file operation) #t))]
                 [current-load/use-compiled reading-source])
    (builder #f)
    (directory-finder)
    (set! library-holder (make-base-empty-namespace))
    (parameterize ([current-namespace library-holder])
      (for ([library (in-list usual-libraries)]) (dynamic-require library #f))))
  (collect-garbage)
  '())

(define (forget-directories!) ((dynamic-require 'setup/getinfo 'reset-relevant-directories-state!)))

;; The builder spends longer on each manual of the installation than on rendering a small one. It finds them in
;; the info-domain caches, which Racket reads once. So they are read for it, with only some collections left in.
;; No documented interface allows that: this changes how setup/getinfo reads a list, and only speed depends on it.
(define (know-only! collections)
  (define (wanted? entry)
    (or (not (and (list? entry) (= (length entry) 5) (pair? (caddr entry))))
        (member (cdr (caddr entry)) collections)))
  (define (read-entries opening port . place)
    (define entries (parameterize ([current-readtable #f]) (read/recursive port opening #f)))
    (if (list? entries) (filter wanted? entries) entries))
  (define find (directory-finder))
  (parameterize ([current-readtable (make-readtable #f #\( 'terminating-macro read-entries)])
    (find '(scribblings) 'all-available)))

;; Newer builders pass keywords, for a terminal's display.
(define say
  (make-keyword-procedure
   (lambda (keywords settings task form . values)
     (unless (for/or ([keyword (in-list keywords)] [setting (in-list settings)])
               (and setting (eq? keyword '#:only-if-terminal?)))
       (reply 'say task (apply format form values))))))

(define (usual-entry-point?) (procedure-arity-includes? (builder 'setup-scribblings) 14))

;; `watched` lists directories, the deepest first, each with whether reads in it are of interest.
(define ((watching watched) file operation)
  (define name (path->bytes file))
  (define (within? directory)
    (and (>= (bytes-length name) (bytes-length directory))
         (bytes=? directory (subbytes name 0 (bytes-length directory)))))
  (define rule (for/first ([rule (in-list watched)] #:when (within? (car rule))) rule))
  (or (not rule) (cadr rule)))

;; Does one manual's `work`, and reports what that reads.
(define (call-observing source watched work)
  (reply 'begin (path->bytes source))
  (define report-libraries (watch-libraries reply-recorded as-opened))
  (begin0 (parameterize ([current-security-guard (recording-guard reply-recorded as-opened (watching watched))]) (work))
          (report-libraries)
          (reply 'end (path->bytes source))))

;; For a failing example, Scribble reports only the exception. So the last form given to an evaluator is recorded.
(define last-example #f)

(define (noting-examples evaluate)
  (lambda (form)
    (define parts (if (syntax? form) (syntax-e form) form))
    (when (and (pair? parts) (eq? (if (syntax? (car parts)) (syntax-e (car parts)) (car parts)) '#%top-interaction))
      (set! last-example (cdr parts)))
    (evaluate form)))

(define (example-behind raised)
  (and last-example
       (exn? raised)
       (regexp-match? #rx"^(examples: exception raised|eval: (example result|interaction failed))" (exn-message raised))
       (format "~s" (syntax->datum (datum->syntax #f last-example)))))

;; A manual that is to get only the builder's second pass; steps/docs/execution/single_pass.py explains.
(struct edited (source folder stamp))
(define (edited-manual source folder stamp) (edited (bytes->path source) (bytes->path folder) stamp))

(define (stamp-file manual) (build-path (edited-folder manual) "stamp.sxref"))

(define (write-stamp! manual)
  (call-with-output-file* (stamp-file manual) #:exists 'replace (lambda (port) (write (edited-stamp manual) port))))

;; Makes the manual look up to date except for a missing first page, and returns a procedure that undoes this. The new
;; stamp and the old page never exist together, so after an interruption every tool finds the manual out of date.
(define (hide-page! manual)
  (define page (build-path (edited-folder manual) "index.html"))
  (define aside (build-path (edited-folder manual) ".setupsim-page"))
  (rename-file-or-directory page aside #t)
  (write-stamp! manual)
  (lambda ()
    (when (file-exists? aside)
      (delete-file (stamp-file manual))
      (rename-file-or-directory aside page #t))))

;; A request is a table, in which a missing key means #f. Besides raco setup's options, it has:
;;   directories   those of the info files whose manuals are wanted
;;   needed        the collections whose manuals the builder must know of, if not all
;;   pages         whether to make the user's start page, which would otherwise come with the installation's
;;   left_out      the manuals and modules that are not to be loaded
;;   watched, single, tops   as for `watching`, `edited` and `links-table`
(define (build request destination)
  (define (asked key) (hash-ref request key #f))
  (define-values (jobs left-out tops) (values (asked 'jobs) (asked 'left_out) (asked 'tops)))
  ((builder 'verbose) (asked 'verbose))
  (define usual-links (current-library-collection-links))
  ;; The builder's workers would install a PLaneT archive that is at hand, and cannot name a missing one.
  (define archives? (directory-exists? ((dynamic-require 'planet/config 'UNINSTALLED-PACKAGE-CACHE))))
  (define failed '())
  (let attempt ([jobs (if (or archives? (pair? left-out)) 1 jobs)]
                [needed (and (= jobs 1) (asked 'needed))]
                [single (and (asked 'single) (apply edited-manual (asked 'single)))])
    (define again? #f)
    (define single-ran? #f)
    (forget-directories!)
    (when needed (know-only! needed))
    ;; A manual may have come to refer to one that was left out. A second pass, with all, records that.
    (define say-or-widen
      (make-keyword-procedure
       (lambda (keywords settings task form . values)
         (if (and needed (or (regexp-match? #rx"^failed to find info" form) (member "<unknown>" values)))
             (set! again? #t)
             (keyword-apply say keywords settings task form values)))))
    (define (record-error source raised)
      (cond
        [(and (> jobs 1) (exn? raised) (regexp-match? no-planet-server (exn-message raised))) (set! again? #t)]
        [else
         (set! failed (cons (path->bytes source) failed))
         (apply reply 'error (path->bytes source) (example-behind raised) (describe raised))]))
    (define show-page! (if single (hide-page! single) void))
    (define (recording-errors source work on-failure)
      (when (and single (equal? source (edited-source single))) ; the builder has checked it by now
        (set! single-ran? #t)
        (show-page!))
      (define (attempt-work)
        (with-handlers ([(lambda (raised) (not (exn:break? raised)))
                         (lambda (raised) (record-error source raised) (on-failure))])
          (parameterize ([current-library-collection-links usual-links] [current-eval (noting-examples (current-eval))])
            (call-refusing left-out work))))
      (when needed (forget-directories!)) ; by now the builder has its list, and a manual's own code must see all
      (if (member (path->bytes source) (append failed left-out))
          (on-failure)
          (call-observing source (or (asked 'watched) '((#"" #f))) attempt-work)))
    (define (call-builder)
      ((builder 'setup-scribblings) ; Racket's own function, which has no keywords
       jobs                                   ; worker-count
       (asked 'places)                        ; use-places?
       "setupsim"                             ; program-name
       (map bytes->path (asked 'directories)) ; only-dirs
       destination                            ; latex-dest
       #f                                     ; auto-start-doc?
       (asked 'user)                          ; make-user?
       (and (asked 'user) (asked 'pages))     ; always-user?
       #f                                     ; tidy?
       (asked 'avoid_main)                    ; avoid-main?
       (asked 'sync_only)                     ; only-fast?
       recording-errors                       ; with-record-error
       say-or-widen                           ; setup-printf
       #f))                                   ; gc-after-each-sequential?
    ;; The builder looks up each manual that another refers to. Its own workers would pass the table on to the manuals.
    (parameterize ([current-library-collection-links (if (and tops (= jobs 1)) (links-table tops) usual-links)])
      (dynamic-wind void call-builder show-page!))
    (when (and single-ran?
               (not (member (path->bytes (edited-source single)) (append failed left-out)))
               (not (file-exists? (stamp-file single))))
      (write-stamp! single))
    (when again? (attempt 1 #f #f))))

(define (render request)
  (if (usual-entry-point?)
      (build request #f)
      (apply render-through-setup (map (lambda (key) (hash-ref request key)) '(collections jobs user avoid_main sync_only)))))

;; Renders `latex` or `markdown` into `folder`, and makes a PDF of each LaTeX file.
(define (export kind folder as-list? request)
  (define path (bytes->path folder))
  (unless (usual-entry-point?)
    (error 'export "this Racket's documentation builder has changed; use raco setup for other formats"))
  (build request (if as-list? (list (list kind path)) path))
  (parameterize ([current-directory path])
    (for ([file (in-list (directory-list))]
          #:when (and (eq? kind 'latex) (regexp-match? #rx#"[.]tex$" file)))
      ((builder 'run-pdflatex) file (lambda (form . values) (apply say "pdflatex" form values))))))

;; The builder's own entry point is undocumented. Where it has another shape, the documented
;; `setup` reaches it, with every other step turned off, at the cost of finding all collections again.
(define (render-through-setup collections jobs user? avoid-main? sync-only?)
  (define (set-option! name value)
    ((dynamic-require 'setup/option name (lambda () void)) value))
  (for ([step (in-list '(make-zo make-launchers make-foreign-libs make-info-domain
                                 call-install call-post-install check-dependencies))])
    (set-option! step #f))
  (set-option! 'sync-docs-only sync-only?)
  (unless ((dynamic-require 'setup/setup 'setup)
           #:collections (map list collections) #:jobs jobs #:make-user? user? #:make-doc-index? #t
           #:force-user-docs? user? #:avoid-main? avoid-main?)
    (error 'render "the documentation builder reported errors")))
