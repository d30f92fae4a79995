#lang scribble/manual
@(require (for-label racket/base greet tone))

@title{Tone: Musical Notes}

@defmodule[tone]

@defproc[(frequency [note byte?]) real?]{
The frequency of a MIDI note, in hertz. Note 69 is concert A, a good pitch for a @racket[greeting].}

@section{The Native Library}

@filepath{libtone} calls @filepath{libtonecore}, which may be installed in another scope.
