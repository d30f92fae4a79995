"""Finding packaging mistakes without Racket."""
