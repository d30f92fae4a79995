#lang racket/base
;; Observes which files some work reads, and what they hold at that moment.

(provide hex-digest observing-guard readings)

(define (hex-digest path)
  (apply string-append
         (for/list ([byte (in-bytes (call-with-input-file* path sha1-bytes))])
           (substring (number->string (+ 256 byte) 16) 1))))

;; Reading a pipe or a device would take from it what the work is about to read.
(define (regular-file? path)
  (= (bitwise-and (hash-ref (file-or-directory-stat path) 'mode) #o170000) #o100000))

(define (opens-to-read? who modes)
  (and (memq 'read modes) (regexp-match? #rx"input|copy" (symbol->string who))))

;; A security guard that enters in the table `seen` each digest that a `wanted?` file has when it is opened.
;; `before-reading` is called first, and may refuse the file by raising.
(define (observing-guard seen wanted? [before-reading void])
  (define outer (current-security-guard))
  (define (observe who path modes)
    (when (and path (opens-to-read? who modes))
      (define file (path->complete-path path))
      (before-reading file)
      (when (wanted? file)
        (parameterize ([current-security-guard outer])
          (with-handlers ([exn:fail:filesystem? void])
            (when (regular-file? file)
              (hash-set! seen (list (path->bytes (simplify-path file)) (hex-digest file)) #t)))))))
  (make-security-guard outer observe void))

;; What `seen` holds, as a list of (file digest).
(define (readings seen) (hash-keys seen))
