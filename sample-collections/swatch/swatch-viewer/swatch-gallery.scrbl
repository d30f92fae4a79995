#lang scribble/manual

@title{Swatch Gallery}

@exec{swatch-viewer} lists the palette of @other-doc['(lib "swatch/swatch.scrbl")].
