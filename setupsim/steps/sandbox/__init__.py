"""Filling a sandbox from its sources."""
