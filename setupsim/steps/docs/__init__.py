"""What the documentation builder leaves on disk, and the order in which manuals are built."""
