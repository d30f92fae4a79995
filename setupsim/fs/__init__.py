"""All access to the disk, and the cache that makes planning incremental.

Reading: `disk.py` reads each path once, and `observations.py` records what was seen and detects changes.
`name_case.py` and `windows_times.py` cover the differences between file systems. `lookahead.py` shows a sandbox as it
will be once it is filled. `trees.py` takes snapshots of whole trees.

Memoising: `memo.py` records what a function reads, and `cached_results.py` holds its result until one of those inputs
changes. Values derived from a single file, such as its hash, are in `cache.py`. `database.py` saves both for the next
process, and `verification.py` compares both with a recomputation. `migrations.py` reads earlier releases' data.

Tracing: `recording.py` collects the paths that Racket touches for a module, a manual or a test, and `traces.py` checks
whether they have changed since. `revisions.py` traces the state of version control.

Writing: `writing.py` writes and deletes atomically. It first asks `deletion_gate.py`, which applies
`deletion_rules.py` so that no only copy is lost. `locks.py` makes concurrent runs take turns. `store.py` is the
folder behind the shared bytecode cache.
"""
