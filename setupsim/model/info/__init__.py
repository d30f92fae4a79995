"""Info files: their language, and the meaning of their fields."""
