"""Deleting bytecode and temporary files."""
