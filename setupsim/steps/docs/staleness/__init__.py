"""Judging whether a rendered manual is fresh."""
