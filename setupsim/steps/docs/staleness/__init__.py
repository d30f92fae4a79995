"""The checks that `../decisions.py` uses to decide whether a rendered manual is up to date.

`rendered.py` checks the builder's own records. `pages.py` checks the pages and the manual's other inputs. `inputs.py`
and `originals.py` list those after a rendering, and the list is stored with the pages. So a new kind of input counts
from a manual's next rendering on.
"""
