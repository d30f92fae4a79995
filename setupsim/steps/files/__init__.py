"""The steps that install files: foreign libraries, shared files, man pages and the info-domain caches.

Collections claim paths (`claims.py`), `ownership.py` settles conflicts, and `copies.py` plans the copies and moves.
`receipts.py` records what is installed and tidies the rest. `moved_files.py` returns moved files to their packages.
"""
