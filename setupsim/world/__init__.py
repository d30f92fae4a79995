"""The world as it is read: the disk, info files, the installation, bytecode and Racket. It knows of no plan."""
