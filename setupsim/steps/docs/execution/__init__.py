"""Rendering manuals, recording what they were rendered from, and restoring them from the bytecode cache."""
