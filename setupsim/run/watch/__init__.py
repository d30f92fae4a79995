"""Running again after each change."""
