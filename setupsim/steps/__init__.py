"""One module for each step of setup: a function from the planning setup to actions."""
