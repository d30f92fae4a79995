#lang scribble/manual
@(require "colours.swatch")

@title{Swatch: Colour Palettes}

@tabular[#:sep @hspace[2]
         (for/list ([colour (in-list colours)])
           (list (symbol->string (car colour)) (tt (cdr colour))))]

To see them at a prompt, read @other-doc['(lib "swatch-viewer/swatch-gallery.scrbl")].
