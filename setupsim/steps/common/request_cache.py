"""The cached results of one request. This imports little, since a run with nothing to do needs it."""

import os

from setupsim.core.options import Options
from setupsim.fs.cache import Cache, fingerprint
from setupsim.fs.cached_results import CachedResults
from setupsim.model.environment import allowed_variables, racket_environment, state_folder

# The names of two results that are cached apart from the plan, and loaded only if there is work.
CALL = "call"  # a RacketCall, or False without a Racket
START = "start"  # the same call's Start alone, which loads in a moment


def open_cached_results(options: Options, cache: Cache) -> CachedResults:
    """Open the results that are cached for a request. Refresh them before use."""
    user = os.geteuid() if hasattr(os, "geteuid") else None
    environment = racket_environment(), allowed_variables(), user, state_folder() if options.modules else None
    request = options._replace(verbose=False, deny_warnings=False), *environment
    return CachedResults(cache.database, "make" if options.modules else "setup", fingerprint(request))
