"""Carrying out the effects that need no Racket."""

import errno
import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from setupsim.core.effects import (
    Copy,
    FileEffect,
    MakeFolder,
    Member,
    PruneIndex,
    Remember,
    Remove,
    SetLine,
    ShareIndex,
    Touch,
    Write,
)
from setupsim.core.native.formats import rewritten
from setupsim.core.native.library import LibraryError
from setupsim.core.paths import child, long_form
from setupsim.fs.deletion_gate import changed_during_run
from setupsim.fs.observations import FOLDER, LINK
from setupsim.fs.writing import Files, create_file
from setupsim.steps.docs.execution.index_writing import prune, share


def apply(effect: FileEffect, files: Files) -> None:
    """Carry out an effect, or raise OSError."""
    match effect:
        case Write():
            files.write(effect.path, effect.data, effect.mode, replaces=effect.replaces)
        case SetLine():
            _set_line(effect, files)
        case Copy():
            files.put(
                effect.path, partial(_build, effect), replaces=effect.replaces, may_be_locked=effect.may_be_locked
            )
        case Remove():
            files.delete(effect.path, effect.proof, may_be_locked=effect.may_be_locked, clears=effect.clears)
        case MakeFolder():
            files.require_inside(effect.path)
            os.makedirs(long_form(effect.path), exist_ok=True)
        case Touch():
            files.touch(effect.path, effect.modified)
        case PruneIndex():
            files.require_inside(effect.path)
            prune(effect.path, effect.file_ids)
        case ShareIndex():
            files.require_inside(effect.path)
            share(effect.path, effect.source, effect.files)
        case Remember():
            with suppress(OSError):  # it is only a cache
                Files.within(os.path.dirname(effect.record)).write(effect.record, effect.data, durable=False)


def _set_line(effect: SetLine, files: Files) -> None:
    with open(long_form(effect.path), "rb") as stream:
        old = stream.read().splitlines()
    new = [effect.line if line.startswith(effect.start) else line for line in old]
    if effect.line not in new:
        new.append(effect.line)
    if new != old:
        files.write(effect.path, b"\n".join([*new, b""]))


def _build(copy: Copy, temporary: str) -> None:
    for member in copy.members:
        path = long_form(child(temporary, member.relative) if member.relative else temporary)
        if member.kind == FOLDER:
            os.mkdir(path)
        elif member.kind == LINK:
            os.symlink(member.source, path)
        else:
            create_file(path, _verified(member), member.mode, durable=copy.durable)
            if member.modified is not None:
                os.utime(path, ns=(member.modified, member.modified))


def _verified(member: Member) -> Iterator[bytes]:
    digest = hashlib.sha1()
    for chunk in _chunks(member):
        digest.update(chunk)
        yield chunk
    if member.digest and digest.hexdigest() != member.digest:
        raise changed_during_run(os.fsdecode(member.source))


def _chunks(member: Member) -> Iterator[bytes]:
    if isinstance(member.source, bytes):
        yield member.source
    elif member.rewrites:
        try:
            yield rewritten(member.source, member.rewrites)
        except LibraryError as error:
            raise OSError(errno.EINVAL, str(error), member.source) from None
    else:
        with open(long_form(member.source), "rb") as stream:
            yield from iter(partial(stream.read, 1 << 20), b"")
