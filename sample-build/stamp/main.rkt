#lang racket/base

(require "version.rkt") ; which dodo.py generates

(module+ main
  (displayln stamp-version))
