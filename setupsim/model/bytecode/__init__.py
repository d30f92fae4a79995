"""What Racket's compilation manager leaves on disk, and whether it is up to date."""
