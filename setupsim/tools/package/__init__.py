"""Packages for a system's package manager.

`building.py` and `stage.py` implement `pkg --destdir`. `registering.py` implements `pkg register` and `pkg unregister`,
which update Racket's shared tables (`tables.py`) from each package's `record.py`.
"""
