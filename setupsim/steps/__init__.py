"""One folder for each step of setup, with its planning and its execution. `common/` has what they share."""
