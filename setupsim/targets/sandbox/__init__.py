"""What a sandbox holds, and how that differs from its sources."""
