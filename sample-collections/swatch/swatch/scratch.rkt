#lang racket/base

(require "colours.swatch" "contrast.rktl")

(filter (lambda (entry) (dark? (cdr entry))) colours)
