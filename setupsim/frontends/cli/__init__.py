"""The command line. `main.py` is the entry point, and `commands.py` has one function for each command."""
