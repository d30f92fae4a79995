#lang racket/base
;; Copies a package's folder just before raco pkg moves it to its trash, or begins to delete it.

(provide backing-up-guard)

;; `backups` lists each folder with the place for its copy, as bytes.
(define (backing-up-guard backups)
  (define outer (current-security-guard))
  (define pending (make-hash (for/list ([backup (in-list backups)]) (cons (identity-of (bytes->path (car backup))) backup))))
  (hash-remove! pending #f)
  (define (back-up! path)
    (define identity (identity-of path))
    (define backup (hash-ref pending identity #f))
    (define-values (base name must-be-directory?) (split-path path))
    (cond [backup (hash-remove! pending identity)
                  (copy-tree (bytes->path (car backup)) (bytes->path (cadr backup)))]
          [(path? base) (back-up! base)]))
  (define (on-file who path modes)
    (when (and path (memq who '(delete-file delete-directory rename-file-or-directory)))
      (parameterize ([current-security-guard outer]) (back-up! (simplify-path (path->complete-path path) #f)))))
  (make-security-guard outer on-file void))

;; The same folder has many paths, by way of links.
(define (identity-of path) (and (directory-exists? path) (file-or-directory-identity path)))

(define (make-folders path)
  (define-values (base name must-be-directory?) (split-path path))
  (unless (directory-exists? path)
    (make-folders base)
    (make-directory path)))

;; A file that cannot be copied is moved. Pipes and sockets hold no data, and are left out.
(define (copy-tree old new)
  (cond
    [(link-exists? old) (make-file-or-directory-link (resolve-path old) new)]
    [(directory-exists? old)
     (make-folders new)
     (for ([name (in-list (directory-list old))]) (copy-tree (build-path old name) (build-path new name)))]
    [(= (bitwise-and (hash-ref (file-or-directory-stat old) 'mode) #o170000) #o100000)
     (with-handlers ([exn:fail:filesystem? (lambda (raised) (rename-file-or-directory old new #t))]) 
       (copy-file old new)
       (file-or-directory-modify-seconds new (file-or-directory-modify-seconds old)))]))
