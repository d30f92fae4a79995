"""Plain values and their printed forms. Nothing here touches the disk."""
