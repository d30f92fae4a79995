"""The bytecode cache: one store for what has been built, and the form that each kind of entry has in it."""
