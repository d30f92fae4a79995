"""Every call to Racket, with the small drivers that run inside it."""
