#lang scribble/manual
@(require (for-label racket/base greet))

@title{Greet: Saying Hello}

@defmodule[greet]

@defproc[(greeting [name string?] [language symbol? 'en]) string?]{
Greets @racket[name]. The language is one of @racket['en], @racket['fr] and @racket['cy].}

@include-section["command.scrbl"]
