#lang racket/base
;; Reports each path that some work touches. Macros, manuals and tests are all recorded so; fs/recording.py reads it.
;; An event is passed on at once, so that it is known even if the work never ends. It has four parts:
;;   OPERATION PATH STATE DETAIL   STATE is what was there. DETAIL is a link's target or an inode, or #f
;;   linked    PATH #f    TARGET   a link was made
;;   library   NAME #f    #f       a foreign library was loaded
;;   unseen    WHAT #f    #f       it started a process or used a socket, so it may depend on anything
;;
;; The work may kill a thread at any moment. So nothing here takes a lock, as a mutable hash table would.

(provide hex-digest kind-of name-only as-opened recording-guard foreign-interface? watch-libraries)

(define (hex-digest path)
  (apply string-append
         (for/list ([byte (in-bytes (call-with-input-file* path sha1-bytes))])
           (substring (number->string (+ 256 byte) 16) 1))))

(define (kind-of path)
  (cond [(file-exists? path) 'file] [(directory-exists? path) 'folder] [else 'absent]))

(define (unless-refused thunk otherwise)
  (with-handlers ([exn:fail:filesystem? (lambda (raised) otherwise)]) (thunk)))

;; These two give the STATE of an event. A test's files are only named, and setupsim hashes them afterwards.
(define (name-only operation path) (kind-of path))

;; A module's record must match the exact bytes that were compiled, so files are hashed as they are opened.
(define (as-opened operation path)
  (define kind (kind-of path))
  (cond
    [(and (eq? kind 'folder) (eq? operation 'list))
     (unless-refused (lambda () (map path->bytes (directory-list path))) kind)]
    [(and (eq? kind 'file) (memq operation '(read time stat move-from)))
     (unless-refused (lambda () (or (digest-if-regular path) kind)) kind)]
    [else kind]))

(define digests (hash)) ; by signature, of files that are too old to change unnoticed

;; Reading a pipe or a device would consume data that the recorded code is about to read.
(define (digest-if-regular path)
  (define status (file-or-directory-stat path))
  (define signature
    (cons path (for/list ([key (in-list '(inode size modify-time-nanoseconds change-time-nanoseconds))])
                 (hash-ref status key))))
  (cond
    [(not (= (bitwise-and (hash-ref status 'mode) #o170000) #o100000)) #f]
    [(hash-ref digests signature #f)]
    [else
     (define is-old? (< (+ (hash-ref status 'change-time-seconds) 2) (current-seconds)))
     (define digest (hex-digest path))
     (when (and is-old? (eq? (system-path-convention-type) 'unix))
       (set! digests (hash-set digests signature digest)))
     digest]))

;; Classifies what a primitive does with its path. An unknown primitive is classified by its modes.
(define (operations-of who modes)
  (define writes? (or (memq 'write modes) (memq 'delete modes)))
  (case who
    [(cleanse-path expand-user-path current-load-relative-directory) '()]
    [(simplify-path) '(leave)] ; the path is one that a `..` follows
    [(link-exists? resolve-path file-or-directory-type) '(link)]
    [(directory-list) '(list)]
    [(file-or-directory-identity) '(inode)]
    [(file-or-directory-stat) '(stat)]
    [(file-or-directory-permissions) (if writes? '(alter) '(mode))]
    [(file-or-directory-modify-seconds) (if writes? '(alter) '(time))]
    [(make-directory make-file-or-directory-link) '(create)]
    [(delete-file delete-directory) '(remove)]
    [(rename-file-or-directory) (if writes? '(move-to) '(move-from))]
    [(open-input-output-file) '(read write)]
    [(open-output-file call-with-output-file call-with-output-file* with-output-to-file)
     (if (memq 'read modes) '(append) '(write))]
    [else (append (if (memq 'read modes) '(read) '()) (if writes? '(write) '()) '(probe))]))

(define (detail-of operation path state)
  (case operation
    [(link leave stat create remove move-from) (and (link-exists? path) (path->bytes (resolve-path path)))]
    [(read list)
     (and (memq state '(file folder))
          (eq? (system-path-convention-type) 'unix)
          (string->bytes/latin-1 (number->string (hash-ref (file-or-directory-stat path) 'inode))))]
    [else #f]))

;; A loop of links must not fail an operation that would have gone on.
(define (simplest path) (unless-refused (lambda () (simplify-path path)) path))

;; Lists what each `..` leaves, which the simplified path no longer shows. Any of those may be a link, or become one.
(define (left-behind path [links-followed 0])
  (define-values (base name must-be-directory?) (split-path path))
  (cond
    [(not (path? base)) '()]
    [(eq? name 'up) (append (with-targets (simplest base) links-followed) (left-behind base links-followed))]
    [else (left-behind base links-followed)]))

(define most-links 8)

(define (with-targets path links-followed)
  (define here (without-slash path))
  (define-values (folder name must-be-directory?) (split-path here))
  (cond
    [(and (< links-followed most-links) (link-exists? here))
     (define target (path->complete-path (resolve-path here) folder))
     (define followed (add1 links-followed))
     (cons here (append (left-behind target followed) (with-targets (simplest target) followed)))]
    [else (list here)]))

(define (without-slash path)
  (define-values (base name must-be-directory?) (split-path path))
  (if (and (path? base) (path? name)) (build-path base name) path))

;; A security guard that calls `report` for each path that is `wanted?`. That may refuse the file, by raising.
;; Loading a library probes thousands of paths. An operation that is `ignored?` for now costs no work on its path.
(define (recording-guard report describe wanted? #:ignored? [ignored? (lambda (operation) #f)])
  (define outer (current-security-guard))
  (define reported (hash)) ; if two threads update it at once, an event is only reported twice
  (define (record! operation path)
    (define state (describe operation path))
    (define key (cons operation (path->bytes path)))
    (unless (equal? (hash-ref reported key #f) state)
      (report operation (cdr key) state (unless-refused (lambda () (detail-of operation path state)) #f))
      ;; After a link is made or a file is moved, a path that has been reported may mean another file.
      (set! reported (if (memq operation '(create remove move-from move-to)) (hash) (hash-set reported key state)))))
  (define (record-if-wanted! operation path)
    (define complete (path->complete-path path))
    (define file (simplest complete))
    (when (wanted? file operation)
      (unless (equal? file complete)
        (for ([each (in-list (left-behind complete))]) (record! 'leave each)))
      (for ([each (in-list (if (eq? operation 'leave) (with-targets file 0) (list file)))])
        (record! operation each))))
  (define (on-file who path modes)
    (cond
      [(not path) (void)]
      [(memq 'execute modes) (parameterize ([current-security-guard outer]) (report 'unseen #"process" #f #f))]
      [else
       (for ([operation (in-list (operations-of who modes))] #:unless (ignored? operation))
         (parameterize ([current-security-guard outer]) (record-if-wanted! operation path)))]))
  (define (on-link who link target)
    (parameterize ([current-security-guard outer])
      (define file (simplest link))
      (define-values (folder name must-be-directory?) (split-path file))
      (when (and (path? folder) (not (ignored? 'create)) (wanted? file 'create))
        (define original (simplest (path->complete-path target folder)))
        (record! 'probe original)
        (report 'linked (path->bytes file) #f (path->bytes original)))))
  (define (on-network . details) (report 'unseen #"socket" #f #f))
  (make-security-guard outer on-file on-network on-link))

;; With these modules, the process's own C functions can be called without loading any library.
(define (foreign-interface? module-path)
  (memq (if (pair? module-path) (cadr module-path) module-path) '(ffi/unsafe ffi/unsafe/vm ffi2 #%foreign)))

;; ffi/unsafe logs each library that it loads. This gives a procedure that reports those since it was last called.
(define (watch-libraries report describe)
  (define receiver (make-log-receiver (current-logger) 'debug 'ffi-lib))
  (define guard (current-security-guard))
  (define (report-file path)
    (report 'read (path->bytes (simplify-path path)) (describe 'read path) #f))
  (lambda ()
    (parameterize ([current-security-guard guard])
      (define names
        (for*/list ([entry (in-producer (lambda () (sync/timeout 0 receiver)) #f)]
                    [found (in-value (regexp-match #rx"loaded (?:#<path:|\")(.*?)[>\"]?$" (vector-ref entry 1)))]
                    #:when found)
          (cadr found)))
      (for ([name (in-list names)])
        (report 'library (string->bytes/utf-8 name) #f #f)
        (when (and (complete-path? name) (file-exists? name)) (report-file (string->path name))))
      (unless (andmap openssl? names) (for-each report-file (libraries-in-memory))))))

(define (openssl? name) (regexp-match? #rx"lib(crypto|ssl)[^/]*$" name))

;; Only Linux says where it found a library, and which others that needs. The system's own are left out.
(define (libraries-in-memory)
  (define maps (unless-refused (lambda () (call-with-input-file* "/proc/self/maps" read-lines)) '()))
  (for*/list ([line (in-list maps)]
              [found (in-value (regexp-match #rx#" r-xp [^/]*(/.*[.]so[.0-9]*)( [(]deleted[)])?$" line))]
              #:when (and found (not (regexp-match? #rx#"^(/usr)?/lib(32|64)?/" (cadr found)))))
    (bytes->path (cadr found))))

(define (read-lines port) (for/list ([line (in-bytes-lines port)]) line))
