"""`setupsim check`: `packages.py` plans for several platforms and applies the rules; `lifecycle.py` runs installers."""
