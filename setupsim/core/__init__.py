"""Plain values and pure helpers: options, diagnostics, actions, effects, paths and platforms.

`notation/` reads and writes Racket data, and `native/` reads and edits native libraries.
"""
