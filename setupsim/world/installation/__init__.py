"""What is installed, and where: the executable, scopes, links, packages and collections."""
