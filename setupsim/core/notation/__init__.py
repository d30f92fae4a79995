"""Racket's data notation: its values, reader, writer and regular expressions."""
