"""Rendered manuals, as far as Racket's builder keeps no record of them."""
