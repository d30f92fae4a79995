"""What is on disk, as Racket sees it: the installation, its collections and packages, info files and bytecode.

`installation.py` is the entry point. Nothing here knows about plans.
"""
