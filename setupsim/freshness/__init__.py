"""Judging whether bytecode and rendered manuals are fresh. docs/freshness.md explains it as a whole."""
