"""From an installation to a plan. Nothing here writes."""
