"""Judging whether a test file that passed would pass again."""
