"""Plain values: options, diagnostics, actions, effects and paths."""
