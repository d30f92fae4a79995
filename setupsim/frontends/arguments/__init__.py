"""Parsing arguments: `grammar.py` defines the commands and flags, and `options.py` turns them into `Options`."""
