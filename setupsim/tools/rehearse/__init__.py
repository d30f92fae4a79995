"""Running the real thing in a private view of the disk, and reading the difference."""
