"""Remembering which modules' macros read files that they do not declare.

Only setupsim's own mark lists those files, and it is lost when another tool compiles the module.
"""

from setupsim.fs.disk import Disk

_TOPIC = "has undeclared reads"


def note_undeclared_reads(disk: Disk, source: str, *, has_any: bool) -> None:
    if has_any != had_undeclared_reads(disk, source):
        disk.cache.derived.put(_TOPIC, source, ((), has_any))  # with no signature, since it outlasts an edit


def had_undeclared_reads(disk: Disk, source: str) -> bool:
    """Say whether the module had any when setupsim last compiled it, as far as the cache knows."""
    _, has_any = disk.cache.derived.get(_TOPIC, source) or ((), False)
    return bool(has_any)
