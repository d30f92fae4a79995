"""ELF and Mach-O libraries: what they need, and how their paths are rewritten."""
