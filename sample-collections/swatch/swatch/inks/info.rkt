#lang info

;; Inks may be added here as bytecode alone.
(define assume-virtual-sources #t)
