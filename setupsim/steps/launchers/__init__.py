"""The launcher step: scripts, executables and desktop entries, for each variant of Racket and each tether."""
