"""Reading the disk: a view that records what was seen, and the cache that relies on the record."""
