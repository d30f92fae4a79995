"""Judging whether bytecode is fresh."""
