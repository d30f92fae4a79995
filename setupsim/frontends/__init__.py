"""The entry points: the command line, doit tasks and the pytest fixture, and the argument parsing they share."""
