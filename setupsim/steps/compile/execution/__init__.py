"""Compiling modules: the order of the work, the workers, recording what they read, and the bytecode cache."""
