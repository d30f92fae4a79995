"""Bringing a sandbox into step with its sources."""

import os
import time
from collections.abc import Iterator

from setupsim.shared.context import Context
from setupsim.values.diagnostics import counted
from setupsim.values.effects import Copy, Effect, Member, Remove, Write
from setupsim.values.paths import is_within_any, resolve
from setupsim.values.plan import Action, Status
from setupsim.world.disk.observations import FILE, LINK
from setupsim.world.installation.mirror import Mirror, is_output


def plan(context: Context) -> Iterator[Action]:
    sandbox = context.sandbox
    if not sandbox:
        return
    # First, because the configuration is also what marks the directory as a sandbox.
    config = [Write(sandbox.config_file, sandbox.config)]
    if sandbox.config_changed:
        first = context.action("stage", "config.rktd", None, "run", "the sandbox needs configuring", config)
    else:
        first = context.action("stage", "config.rktd", None, "fresh", "up to date")
    yield first._replace(installs=(sandbox.config_file,))
    for name, mirror in sandbox.mirrors.items():
        yield _copy_package(context, name, mirror, first.id)
    effects: list[Effect] = [Write(file, data) for file, (data, changed) in sandbox.indexes.items() if changed]
    effects += map(Remove, sandbox.retired)
    reason = "the set of packages changed" if effects else "up to date"
    status: Status = "run" if effects else "fresh"
    after, installs = context.ids("stage"), tuple(sandbox.indexes)
    yield context.action("stage", "links.rktd", None, status, reason, effects, after, installs=installs)


def _copy_package(context: Context, name: str, mirror: Mirror, after: str) -> Action:
    moved = [path for path in context.unstaged if is_within_any(path, [mirror.target])]
    copies: dict[str, list[Member]] = {}  # each new entry, with all that is below it
    tops: dict[str, str] = {}
    for path, kind in mirror.copies.items():
        if not is_within_any(resolve(mirror.target, path), moved):
            top = tops[path] = tops.get(os.path.dirname(path), path)
            member = _member(context, resolve(mirror.source, path), path[len(top) :].lstrip(os.sep), kind)
            copies.setdefault(top, []).append(member)
    outputs: list[Copy] = []
    others: list[Copy] = []
    for path, members in copies.items():
        holds_outputs = any(is_output(os.path.join(path, member.relative).rstrip(os.sep)) for member in members)
        (outputs if holds_outputs else others).append(Copy(resolve(mirror.target, path), tuple(members), durable=False))
    # Whenever this stops, the record lists every file that is there, and no output that is not.
    effects: list[Effect] = [Remove(resolve(mirror.target, path)) for path in mirror.removals]
    effects += outputs
    if mirror.record_changed:
        effects.append(Write(mirror.record_file, mirror.record))
    effects += others
    changed = [*copies, *mirror.removals]
    if "" in copies:
        reason = f"not copied from {mirror.source} yet"
    else:
        reason = f"{changed[0] if len(changed) == 1 else counted(len(changed), 'file')} changed in {mirror.source}"
    status: Status = "run" if effects else "fresh"
    installs = mirror.target, mirror.record_file
    return context.action(
        "stage", name, None, status, reason if effects else "up to date", effects, [after], installs=installs
    )


def _member(context: Context, source: str, relative: str, kind: str) -> Member:
    disk = context.disk
    if kind == FILE:
        # Racket compares times, and refuses to compile a source from the future.
        return Member(relative, kind, source, disk.mode(source), modified=min(disk.modified(source), time.time_ns()))
    return Member(relative, kind, disk.link_target(source) or "" if kind == LINK else "")
