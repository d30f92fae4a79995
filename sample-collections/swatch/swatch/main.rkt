#lang racket/base

(require "colours.swatch" "names.rkt")

(provide colours names)
