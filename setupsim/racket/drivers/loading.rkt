#lang racket/base
;; Loads the imports of the modules that are compiled: from the bytecode that setupsim names, whatever the files' times.
;;
;; Each import is declared once, in a namespace where nothing is ever run. Each module is compiled in a namespace of its
;; own, which borrows those declarations. So loading is paid for once, and no module sees another's instances.

(require "recorder.rkt" "worker.rkt")

(provide start-loading new-namespace make-loader recorded-hash unexpected-loads)

(define usual-loader (current-load/use-compiled))
(define settings #f) ; a parameterization that no package has touched
(define compile-import #f) ; is called when an import has yet to be compiled
(define bare? #f) ; whether not even racket/base is taken as already loaded

(define declarations #f)
(define mirror #f) ; has borrowed all of them, which shows that they can be borrowed
(define loaded '()) ; each module path that was loaded into it, with the name of its file, latest first

;; setupsim's answer about a file, by the name that `require` has for it. The kind is `fresh`, `held` or `absent`.
(struct answer (kind source folder file digest signature hash))
(define answers (make-hash))
;; Files that were loaded and differ from what setupsim named: name -> (module-path source origin digest).
(define unexpected (make-hash))

;; `outdated` are the names whose answers have changed. Each of `prefetched` is a name and its answer.
(define (start-loading parameterization compile-first outdated prefetched now-bare?)
  (set! settings parameterization)
  (set! compile-import compile-first)
  (set! bare? now-bare?)
  (define forgotten (make-hash))
  (for ([name (in-list (append (map bytes->path outdated) (hash-keys unexpected)))])
    (hash-set! forgotten name #t)
    (hash-remove! answers name))
  (hash-clear! unexpected)
  (for ([entry (in-list prefetched)]) (store-answer! (bytes->path (car entry)) (cdr entry)))
  (unless (and declarations (hash-empty? forgotten))
    (forget! forgotten)))

;; Moves the remaining declarations into a new namespace. Only Racket knows what the old one holds: loading a submodule
;; may load the whole file, and borrowing a module also brings its imports.
(define (forget! forgotten)
  (define earlier declarations)
  (define-values (gone kept)
    (for*/fold ([gone '()] [kept '()])
               ([entry (in-list loaded)] #:when (declared-in? earlier (cdr entry)))
      (if (hash-ref forgotten (car entry) #f) (values (cons entry gone) kept) (values gone (cons entry kept)))))
  (define (start-empty!)
    (set! declarations (new-namespace))
    (set! mirror (new-namespace))
    (set! loaded '()))
  (when (or (not earlier) (pair? gone))
    (start-empty!)
    (set! loaded (reverse kept))
    (unless (and (for/and ([entry (in-list kept)])
                   (and (borrow earlier (cdr entry) declarations) (borrow declarations (cdr entry) mirror)))
                 (not (ormap (lambda (entry) (declared-in? declarations (cdr entry))) gone)))
      (start-empty!))))

(define (new-namespace)
  (cond
    [bare?
     (define namespace (make-empty-namespace))
     (namespace-attach-module (variable-reference->empty-namespace (#%variable-reference)) ''#%builtin namespace)
     namespace]
    [else (make-base-empty-namespace)]))

(define (declared-in? namespace module)
  (parameterize ([current-namespace namespace]) (module-declared? module #f)))

(define (borrow from module to)
  (with-handlers ([exn:fail:contract? (lambda (raised) #f)])
    (namespace-attach-module-declaration from module to)
    #t))

(define (is-current? namespace)
  (and namespace (eq? (namespace-module-registry namespace) (namespace-module-registry (current-namespace)))))

;; A value for `current-load/use-compiled`. What `namespace` needs is borrowed, and reported as `uses`; it may be #f.
;; If it is the `only?` one that this process is expected to need, it loads its imports itself, which is faster.
(define ((make-loader namespace #:only? [only? #f]) path name)
  (define asked (and name (simplest path)))
  (when (and asked namespace) (reply 'uses (path->bytes asked)))
  (define info (and asked (ask asked)))
  (define module (if (pair? name) `(submod ,path ,@(cdr name)) path))
  (cond
    [(not name) (usual-loader path name)]
    [(not info)
     (define form (current-module-path-for-load))
     (raise (exn:fail:syntax (format "require: ~a could not be compiled" asked)
                             (current-continuation-marks)
                             (if (syntax? form) (list form) '())))]
    [(eq? (answer-kind info) 'absent) (usual-loader path name)]
    [(is-current? declarations)
     (load-from-answer asked info module path name)
     (set! loaded (list* (cons asked module) (if (pair? name) (cons (cons asked path) loaded) loaded)))]
    [only? (load-from-answer asked info module path name #:on-demand? #t)]
    [(not (and (is-current? namespace) (declare-and-borrow module namespace)))
     (load-from-answer asked info module path name)]))

;; A submodule that does not exist is no error here.
(define (declare-and-borrow module namespace)
  (call-with-parameterization
   settings
   (lambda ()
     (parameterize ([current-namespace declarations]
                    [current-load/use-compiled (make-loader #f)])
       ;; An error here is raised again, at the right location, if the module really needs that import.
       (with-handlers ([exn:fail? (lambda (raised) #f)])
         (declare-with-imports (module-path-index-join module #f))
         (or (not (module-declared? module #f))
             (borrow declarations module namespace)))))))

;; Racket loads a module's imports only when it runs the module, but lends a declaration only along with them.
(define (declare-with-imports index)
  (define name (module-path-index-resolve index #t))
  (when (and (module-declared? name #f) (not (declared-in? mirror name)))
    (for* ([imports (in-list (module->imports name))] [import (in-list (cdr imports))])
      (declare-with-imports (relative-to import index)))
    ;; A cross-phase persistent module is lent only with its instance, but it has neither state nor effects.
    (with-handlers ([lacks-instance? (lambda (raised)
                                       (dynamic-require name #f)
                                       (namespace-attach-module-declaration declarations name mirror))])
      (namespace-attach-module-declaration declarations name mirror))))

(define (lacks-instance? raised)
  (and (exn:fail:contract? raised) (regexp-match? #rx"module not instantiated" (exn-message raised))))

(define (relative-to import importer)
  (define-values (path base) (module-path-index-split import))
  (if path
      (module-path-index-join path (if (module-path-index? base) (relative-to base importer) base))
      importer))

(define (load-from-answer asked info module path name #:on-demand? [on-demand? #f])
  (define source (answer-source info))
  (define usual-load (current-load))
  (define (observing-load file expected)
    (define origin (if (regexp-match? #rx#"[.]zo$" file) 'bytecode 'source))
    (define digest (call-with-parameterization settings (lambda () (digest-of file info))))
    (unless (equal? digest (answer-digest info))
      (hash-set! unexpected asked (list module (path->bytes source) origin digest)))
    ;; The file may be replaced while a declaration is kept, so none of it is then left to be read later.
    (parameterize ([current-load usual-load] [load-on-demand-enabled on-demand?])
      (usual-load file expected)))
  (define-values (directory file must-be-directory?) (split-path path))
  (cond
    ;; Racket's own loader compares timestamps, and on 8.7 that cannot be turned off.
    [(and (answer-file info) (file-exists? (answer-file info)))
     (parameterize ([current-module-declare-source (and (not (equal? source asked)) source)]
                    [current-load-relative-directory directory])
       (observing-load (answer-file info) name))]
    [else
     (parameterize ([use-compiled-file-paths (list (answer-folder info))] [current-load observing-load])
       (usual-loader path name))]))

;; Hashing all the libraries would take a fifth of the time that a module takes to compile.
(define (digest-of file info)
  (define status (file-or-directory-stat file))
  (define signature
    (for/list ([key (in-list '(mode size modify-time-nanoseconds change-time-nanoseconds inode))]) (hash-ref status key)))
  (if (equal? signature (answer-signature info)) (answer-digest info) (hex-digest file)))

(define (simplest path) (call-with-parameterization settings (lambda () (simplify-path path))))

;; Returns #f if the module, or one that it needs, has failed.
(define (ask name)
  (or (hash-ref answers name #f)
      (let ()
        (reply 'needs (path->bytes name))
        (define response (receive))
        (case (car response)
          [(failed) #f]
          [(compile)
           (apply compile-import (cdr response))
           (ask name)]
          [else (store-answer! name response)]))))

(define (store-answer! name response)
  (define-values (kind source folder file digest signature hash) (apply values response))
  (define info
    (answer kind (bytes->path source) (bytes->path folder) (and file (bytes->path file)) digest signature hash))
  (hash-set! answers name info)
  info)

;; The hash that an importer's .dep file records for a module.
(define (recorded-hash path)
  (define info (ask (simplest path)))
  (if info (answer-hash info) ""))

;; Those that `namespace` holds, each as (source origin digest).
(define (unexpected-loads namespace)
  (for/list ([load (in-hash-values unexpected)]
             #:when (declared-in? namespace (car load)))
    (cdr load)))
