"""The Racket processes that do work for setupsim, and the drivers that they run."""
