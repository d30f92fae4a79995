"""The world as it is read: info files, the installation, bytecode and Racket. It knows of no plan."""
