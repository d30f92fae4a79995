"""One module for each step of setup: a function from the planning context to actions."""
