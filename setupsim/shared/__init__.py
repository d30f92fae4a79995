"""What steps share: what they are given, what they hand on, selection, ownership and confinement."""
