#lang racket/base
;; The Racket side of the worker protocol. A request, on standard input, is (driver procedure argument ...). A reply is
;; a line of output that contains the marker from the command line, which distinguishes it from what packages print.

(require ffi/unsafe/vm "renaming.rkt")

(provide define/named reply reply-recorded receive collect-less-often! has-closed-stream? describe call-refusing
         call-in-thread links-table no-planet-server)

;; Defines a procedure that takes its arguments in one table. The argument `avoid-main?` is under the key `avoid_main`.
(define-syntax-rule (define/named (name argument ...) body ...)
  (define (name table)
    (let ([argument (named-argument table 'argument)] ...) body ...)))

(define (named-argument table name)
  (hash-ref table (string->symbol (regexp-replaces (symbol->string name) '([#rx"-" "_"] [#rx"[?]$" ""])))))

(define streams (list (current-output-port) (current-error-port))) ; both lead to setupsim, and a package may close one
(define marker (vector-ref (current-command-line-arguments) 0))
(define requests (make-channel))

(define printing (current-parameterization)) ; a package may have changed how values are written

(define (reply . message)
  (define line (call-with-parameterization printing (lambda () (format "~a~s\n" marker message))))
  (define replies (if (port-closed? (car streams)) (cadr streams) (car streams)))
  (write-string line replies)
  (flush-output replies))

;; Passes on an event of recorder.rkt.
(define (reply-recorded . event) (apply reply 'recorded event))

(define (has-closed-stream?) (ormap port-closed? streams))

(define (receive) (channel-get requests))

;; On CS, collecting after 32 MB and not 8 lets most garbage die before it is ever copied. Brief work gains nothing.
(define (collect-less-often!)
  (define threshold (vm-primitive 'collect-trip-bytes))
  (when threshold (threshold (* 32 1024 1024))))

;; A value for `current-library-collection-links`, with which Racket need not search every linked folder for a
;; collection. `tops` lists each top-level collection with its directories, as they are now.
(define (links-table tops)
  (list #f (for/hasheq ([top (in-list tops)])
             (values (string->symbol (car top)) (map bytes->path (cdr top))))))

;; A raised value as (message places frames kind). A place is (file line column), and a frame is a name and a place.
(define (describe raised)
  (define (has-file? place) (and place (path? (srcloc-source place))))
  (define (fields place)
    (if (has-file? place)
        (list (path->bytes (srcloc-source place)) (srcloc-line place) (srcloc-column place))
        '(#f #f #f)))
  (define places (if (exn:srclocs? raised) ((exn:srclocs-accessor raised) raised) '()))
  (define frames (if (exn? raised) (continuation-mark-set->context (exn-continuation-marks raised)) '()))
  (list (if (exn? raised) (exn-message raised) (format "raised ~e" raised))
        (map fields (filter has-file? (append places (template-places raised))))
        (for/list ([frame (in-list frames)] [count (in-range 200)])
          (cons (format "~a" (or (car frame) "")) (fields (cdr frame))))
        (cond [(or (exn:fail:syntax? raised) (exn:fail:read? raised) (exn:missing-module? raised)) 'text]
              [(exn:fail:contract? raised) 'crash]
              [else 'other])))

;; A form that `syntax-rules` has made has the place of the macro's use. Only its parts show where the template is.
(define (template-places raised)
  (define forms (if (exn:fail:syntax? raised) (exn:fail:syntax-exprs raised) '()))
  (define parts (and (= (length forms) 1) (syntax-e (car forms))))
  (define head (and (pair? parts) (car parts)))
  (if (and head (not (equal? (syntax-source head) (syntax-source (car forms)))))
      (list (srcloc (syntax-source head) (syntax-line head) (syntax-column head) #f #f))
      '()))

;; Calls `thunk` so that it cannot load the `unbuilt` sources, which would only fail again. Replies `refused` for each.
(define (call-refusing unbuilt thunk)
  (define usual (current-load/use-compiled))
  (define (refusing path name)
    (define source (path->bytes (simplify-path path #f)))
    (when (member source unbuilt)
      (reply 'refused source)
      (error 'require "~a could not be compiled" path))
    (usual path name))
  (parameterize ([current-load/use-compiled (if (null? unbuilt) usual refusing)]) (thunk)))

;; Calls `thunk` in a thread of `custodian`, so that the parameters that it sets end with it, and so that its `exit` only
;; shuts that custodian down. The result is then that of `on-exit`. What it raises is raised again.
(define (call-in-thread custodian thunk on-exit)
  (define outcome (lambda () (error "the thread that ran this was ended")))
  (define (leave status)
    (set! outcome (lambda () (on-exit status)))
    (custodian-shutdown-all custodian))
  (define (attempt)
    (set! outcome (with-handlers ([(lambda (raised) #t) (lambda (raised) (lambda () (raise raised)))])
                    (define result (thunk))
                    (lambda () result))))
  (parameterize ([current-custodian custodian] [exit-handler leave]) (thread-wait (thread attempt)))
  (outcome))

;; `rules` maps real directories, as bytes, to `open` or `closed`. The nearest above `path` decides.
(define (ruling rules path)
  (let climb ([path (normal-case-path (real-path (path->complete-path path) 0))])
    (define-values (base name must-be-directory?) (split-path path))
    (or (hash-ref rules (path->bytes (if (path? base) (build-path base name) path)) #f)
        (and (path? base) (climb base)))))

(define (real-path path links-followed)
  (define-values (base name must-be-directory?) (split-path path))
  (cond
    [(not (path? base)) path]
    [(symbol? name) (simplify-path (build-path (real-path base links-followed) name) #f)]
    [else
     (define directory (real-path base links-followed))
     (define here (build-path directory name))
     (if (and (< links-followed 40) (link-exists? here))
         (real-path (path->complete-path (resolve-path here) directory) (add1 links-followed))
         here)]))

;; Other places and processes inherit no parameters. They get a server address that cannot even be looked up.
(define no-planet-server "setupsim-offline")

;; Racket's resolver keeps one instance of planet/resolver, in the startup namespace. It is loaded only if needed.
(define (offline-resolver)
  (putenv "PLTPLANETURL" (string-append no-planet-server ":"))
  (define startup (current-parameterization))
  (define namespace (current-namespace))
  (define (planet name)
    (call-with-parameterization
     startup
     (lambda () (parameterize ([current-namespace namespace]) (dynamic-require 'planet/resolver name)))))
  (define (planet-path? path)
    (and (pair? path) (or (eq? (car path) 'planet) (and (eq? (car path) 'submod) (planet-path? (cadr path))))))
  (define standard (current-module-name-resolver))
  (define (resolve path relative-to form load?)
    (define (not-installed raised)
      (raise (exn:fail:syntax (format "~s is in a PLaneT package that is not installed, and setup installs none" path)
                              (current-continuation-marks)
                              (if (syntax? form) (list form) '()))))
    (if (planet-path? path)
        (with-handlers ([(lambda (raised) (eq? (object-name raised) 'exn:fail:planet)) not-installed])
          (parameterize ([(planet 'download?) #f] [(planet 'install?) #f])
            (standard path relative-to form load?)))
        (standard path relative-to form load?)))
  (case-lambda
    [(name namespace) (standard name namespace)]
    [(path relative-to form load?) (resolve path relative-to form load?)]))

(define (configure rules stage)
  (current-module-name-resolver (offline-resolver))
  (allow-renaming-folders!)
  (when stage
    (define staged ; a cross build writes below two roots
      (for/list ([root (in-list (current-compiled-file-roots))] [index (in-range 2)])
        (if (and (path? root) (complete-path? root)) (reroot-path root (bytes->path stage)) (bytes->path stage))))
    (current-compiled-file-roots (append staged (current-compiled-file-roots))))
  ;; Some releases lock the package table in order to read it. The lock is an empty file.
  (define (lock? path) (regexp-match? #rx#"[/\\][._]LOCKpkgs[.]rktd$" path))
  (define (check who path modes)
    (when (and path (or (memq 'write modes) (memq 'delete modes))
               (not (lock? path)) (eq? (ruling rules path) 'closed))
      (raise (exn:fail:filesystem (format "~a: ~a is in an installation that this run may not change" who path)
                                  (current-continuation-marks)))))
  (unless (hash-empty? rules)
    (current-security-guard (make-security-guard (current-security-guard) check void))))

(module+ main
  (define-values (drivers file must-be-directory?)
    (split-path (variable-reference->module-source (#%variable-reference))))
  (define input (current-input-port))
  (define everything (make-custodian))

  (define (stop)
    (custodian-shutdown-all everything)
    (exit 0))

  ;; Input ends when setupsim does, however that happens, and no work may outlive it.
  (define (listen)
    (define request (read input))
    (when (eof-object? request) (stop))
    (thread (lambda () (channel-put requests request)))
    (listen))

  (define (serve)
    (define request (receive))
    (with-handlers ([(lambda (raised) (not (exn:break? raised)))
                     (lambda (raised) (apply reply 'failed (describe raised)))])
      (define procedure (dynamic-require (build-path drivers (car request)) (cadr request)))
      (define result (apply procedure (cddr request)))
      (reply 'done (if (void? result) #t result)))
    (serve))

  (define-values (rules stage first-driver) (apply values (read input)))
  (configure rules stage)
  (void (thread listen))
  (current-input-port (open-input-bytes #""))
  (current-command-line-arguments (vector))
  (current-custodian everything)
  (current-subprocess-custodian-mode 'kill)
  (with-handlers ([exn:break? (lambda (break) (stop))])
    ;; An error here is raised again, and reported, when the driver is first requested.
    (when first-driver
      (with-handlers ([exn:fail? void]) (dynamic-require (build-path drivers first-driver) #f)))
    (serve)))
