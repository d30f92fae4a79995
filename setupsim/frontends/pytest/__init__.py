"""The pytest plugin: the `racket_setup` fixture, and machine-independent plans for snapshot tests."""
