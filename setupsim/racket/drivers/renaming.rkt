#lang racket/base
;; In a private view of the disk, Linux refuses to rename a folder that is really there, though the real disk would not.
;; `mv` copies it instead, and the copy can be renamed. So such a folder is moved away and back, just before.

(provide allow-renaming-folders!)

(define (move from to)
  (define-values (process output input errors) (subprocess #f #f 'stdout (find-executable-path "mv") "-T" "--" from to))
  (close-output-port input)
  (let drain () (unless (eof-object? (read-bytes 4096 output)) (drain)))
  (close-input-port output)
  (subprocess-wait process)
  (zero? (subprocess-status process)))

(define (lift who path modes)
  (when (and (eq? who 'rename-file-or-directory) (memq 'read modes) (find-executable-path "mv"))
    (define-values (parent name must-be-directory?) (split-path (path->complete-path path)))
    (define folder (and (path? parent) (path? name) (build-path parent name)))
    (when (and folder (directory-exists? folder) (not (link-exists? folder)))
      (define aside (build-path parent ".setupsim-tmp-lifted"))
      (when (move folder aside) (move aside folder)))))

(define (allow-renaming-folders!)
  (when (getenv "SETUPSIM_IN_VIEW")
    (current-security-guard (make-security-guard (current-security-guard) lift void))))
