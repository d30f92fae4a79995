"""How many processors this process may use, which in a container is fewer than the machine has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress

_MOST_JOBS = 8  # as in raco setup


def default_jobs(root: str = "") -> int:
    """`root` is a prefix for the paths of /proc and /sys."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, _MOST_JOBS, *_quotas(root))


def _quotas(root: str) -> Iterator[int]:
    """Yield the quota of this process's control group and of each above it, in version 1 or 2."""
    for line in _text(f"{root}/proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        names = group.rstrip("/").split("/") if not controllers or "cpu" in controllers.split(",") else []
        for count in range(len(names)):
            folder = f"{root}/sys/fs/cgroup/{controllers}{'/'.join(names[: count + 1])}"
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            match " ".join(_text(f"{folder}/{name}") for name in files).split():
                case quota, period if quota.isdecimal() and period.isdecimal() and int(period):
                    yield max(math.ceil(int(quota) / int(period)), 1)


def _text(path: str) -> str:
    with suppress(OSError), open(path, "rb") as stream:
        return os.fsdecode(stream.read())
    return ""
