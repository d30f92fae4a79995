#lang racket/base

(require greet)

(for ([name (in-lines)])
  (displayln (greeting name)))
