"""The incremental engine. It knows nothing of Racket, and has four parts.

Reading: `disk.py` looks at each thing once, and `observations.py` remembers what was seen and finds what has changed.

Memoising: `memo.py` notes what a function reads, and `cached_results.py` holds its result until one of those things
changes. What follows from a single file, such as its hash, is a fact in `cache.py`. `database.py` carries both to
the next process, and `verification.py` checks both against the long way.

Tracing: `recording.py` gathers what Racket touches for a module, a manual or a test, and `traces.py` says whether
that has changed since.

Looking ahead: `lookahead.py` shows a sandbox as it will be once it is filled.
"""
