"""Manuals as Racket declares them, and the records that its builder keeps of them."""
