#lang racket/base

(require racket/file
         "colours.swatch")

(provide pre-installer installer post-installer)

;; Installers are called on every run, so each writes only what has changed.
(define (update file text)
  (unless (and (file-exists? file) (equal? (file->string file) text))
    (display-to-file text file #:exists 'truncate)))

(define (pre-installer racket-home directory)
  (update (build-path directory "names.rkt")
          (format "#lang racket/base\n(provide names)\n(define names '~s)\n" (map car colours))))

(define (installer racket-home directory user?)
  (update (build-path directory "palette.css")
          (apply string-append
                 (for/list ([colour (in-list colours)])
                   (format ".~a { color: ~a }\n" (car colour) (cdr colour))))))

(define (post-installer racket-home directory user? avoid-main?)
  (unless avoid-main?
    (update (build-path directory "ready.txt") (if user? "user\n" "installation\n"))))
