"""Whole packages for a system's package manager: staging them, and entering them once they are unpacked."""
