"""From the words of a command line, or of a call, to options."""
