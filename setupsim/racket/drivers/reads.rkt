#lang racket/base
;; Observes what some work reads, and what that holds at the moment. Macros, manuals and tests are all observed so.
;; Each observation is passed on at once, so that it is known even if the work never ends. It is one of:
;;   (read PATH STATE)   STATE is a file's digest, a folder's names, or `file`, `folder` or `absent`
;;   (wrote PATH)
;;   (library NAME)      a foreign library was loaded
;;   (outside WHAT)      it started a process, or used the network

(provide hex-digest observing-guard watch-libraries)

(define (hex-digest path)
  (apply string-append
         (for/list ([byte (in-bytes (call-with-input-file* path sha1-bytes))])
           (substring (number->string (+ 256 byte) 16) 1))))

;; Reading a pipe or a device would take from it what the work is about to read.
(define (regular-file? path)
  (= (bitwise-and (hash-ref (file-or-directory-stat path) 'mode) #o170000) #o100000))

(define (kind-of path)
  (cond [(directory-exists? path) 'folder] [(file-exists? path) 'file] [else 'absent]))

;; Libraries consult these, also in the places where older releases kept them.
(define (preferences? file)
  (or (equal? file (find-system-path 'pref-file))
      (and (regexp-match? #rx#"[/\\\\](racket-prefs[.]rktd|plt-prefs[.]ss)$" file) (not (file-exists? file)))))

;; Gives #f for an operation that learns nothing of the file, as when a path is only simplified.
(define (state-for who modes path)
  (define (unless-refused thunk) (with-handlers ([exn:fail:filesystem? (lambda (raised) (kind-of path))]) (thunk)))
  (cond
    [(eq? who 'directory-list) (unless-refused (lambda () (map path->bytes (directory-list path))))]
    [(or (memq 'read modes) (eq? who 'file-or-directory-stat))
     (unless-refused (lambda () (if (regular-file? path) (hex-digest path) (kind-of path))))]
    [(memq who '(file-exists? directory-exists? link-exists? file-or-directory-type file-or-directory-identity
                              make-directory delete-directory delete-file))
     (kind-of path)]
    [else #f]))

;; A security guard that calls `report` for each path that is `wanted?`. That may refuse the file, by raising.
(define (observing-guard report wanted?)
  (define outer (current-security-guard))
  (define reported (make-hash))
  (define (report-news kind path . state)
    (define key (list kind path (and (pair? state) (symbol? (car state)))))
    (unless (equal? (hash-ref reported key #f) state)
      (hash-set! reported key state)
      (apply report kind (path->bytes path) state)))
  (define (observe who path modes)
    (when path
      (parameterize ([current-security-guard outer])
        (define file (simplify-path (path->complete-path path)))
        (define writes?
          (if (eq? who 'make-directory)
              (not (directory-exists? file))
              (or (memq 'write modes) (memq 'delete modes) (eq? who 'rename-file-or-directory))))
        (cond
          [(memq 'execute modes) (report 'outside "it starts a process")]
          [(and (wanted? file who) (not (preferences? file)))
           (define state (state-for who modes file))
           (when state (report-news 'read file state))
           (when writes? (report-news 'wrote file))]))))
  (make-security-guard outer
                       observe
                       (lambda details (report 'outside "it uses the network"))
                       (lambda (who link target) (observe who link '(write)))))

;; ffi/unsafe logs each library that it loads. This gives a procedure that reports those since it was last called.
(define (watch-libraries report)
  (define receiver (make-log-receiver (current-logger) 'debug 'ffi-lib))
  (lambda ()
    (let drain ()
      (define entry (sync/timeout 0 receiver))
      (when entry
        (define name (regexp-match #rx"loaded (?:#<path:|\")(.*?)[>\"]?$" (vector-ref entry 1)))
        (when name
          (report 'library (cadr name))
          (when (and (complete-path? (cadr name)) (file-exists? (cadr name)))
            (report 'read (path->bytes (simplify-path (cadr name))) (hex-digest (cadr name)))))
        (drain)))))
