"""A checkout's overlay: the folder through which Racket finds packages that are not installed.

`targets/checkout/overlay_builder.py` works out its files, and `layout.py` names them. `environment.py` writes them, and
gives the variables that select the overlay.

`stand_ins.py` shows the real configuration and add-on folders in it, by links. Afterwards, `saved_files.py` repeats in
the real folders what programs have done there. `kept_files.py` and `backups.py` keep what would otherwise be lost.
"""
