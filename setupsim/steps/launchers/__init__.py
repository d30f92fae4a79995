"""What launchers are called, and the text of Unix launchers and desktop entries."""
