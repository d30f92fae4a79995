"""Distinguishing the files that Racket's documentation builder made from other files in a manual's folder."""

import html
import os
import re
from urllib.parse import unquote

from setupsim.core.paths import child
from setupsim.fs.disk import Disk
from setupsim.fs.observations import FILE
from setupsim.steps.docs.records.marks import FIRST_PAGE, STAMP, note_in

_RECORD = re.compile(r"(in|out\d+|stamp|provides)\.sxref|(blueboxes|synced|unsynced)\.rktd|\.setupsim-unfinished")
_REFERENCE = re.compile(rb' (?:src|data)="([^"/:#?]+)"|<link [^>]*href="([^"/:#?]+)"')
_PAGE = re.compile(rb"<!DOCTYPE html.*scribble.*</html>\s*", re.DOTALL)


def generated_files(disk: Disk, folder: str) -> list[str]:
    """List the builder's records, its pages, and the images, style sheets and scripts that those use.

    Where setupsim has noted the files of a rendering, one that has changed since does not count.
    """
    names = [name for name, kind in disk.entries(folder).items() if kind == FILE]
    note = note_in(disk.read(child(folder, STAMP))) if STAMP in names else None
    made: set[str] = set()
    for name in (name for name in names if name.endswith(".html")):
        page = disk.read(child(folder, name))
        made.update(unquote(html.unescape(os.fsdecode(src or link))) for src, link in _REFERENCE.findall(page))
        if is_scribble_page(page):
            made.add(name)
    if note:
        made = {name for name in made.intersection(names) if note.files.get(name) == disk.digest(child(folder, name))}
    return [child(folder, name) for name in names if name in made or _RECORD.fullmatch(name)]


def is_scribble_page(page: bytes) -> bool:
    return bool(_PAGE.fullmatch(page))


def was_rendered_here(disk: Disk, folder: str) -> bool:
    """Return whether the builder rendered a manual into this folder. One that was moved there may have no source.

    The builder writes the stamp before the first page, and setupsim then sets the stamp's time to the page's.
    A move copies the files in alphabetical order, and sets no time.
    """
    stamp = disk.signature(child(folder, STAMP))
    page = disk.signature(child(folder, FIRST_PAGE))
    if not (stamp and page):  # a rendering that fails leaves records, and no page
        return not page and disk.is_file(child(folder, "in.sxref"))
    is_noted = note_in(disk.read(child(folder, STAMP))) and stamp.changed_ns > stamp.modified_ns
    return bool(is_noted) or stamp.modified_ns < page.modified_ns
