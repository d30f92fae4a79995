"""Data about manuals: their declarations, the builder's records and index, setupsim's notes, and cache entries."""
