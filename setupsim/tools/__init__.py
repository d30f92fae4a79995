"""Commands that are built on whole plans and runs."""
