"""The ways in: the command line, doit tasks and the pytest fixture."""
