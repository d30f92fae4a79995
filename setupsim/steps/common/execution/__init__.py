"""What every step's execution is given."""
