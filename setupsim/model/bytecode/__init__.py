"""The files that Racket's compilation manager writes: where they are, and how to read them."""
