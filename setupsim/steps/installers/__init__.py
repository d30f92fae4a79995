"""Collections' own installers."""
