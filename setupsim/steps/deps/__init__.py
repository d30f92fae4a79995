"""Checking and repairing the dependencies that packages declare."""
