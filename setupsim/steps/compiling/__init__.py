"""Compiling modules."""
