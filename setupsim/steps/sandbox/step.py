"""Bringing a sandbox up to date with its sources."""

import json
import os
import time

from setupsim.core.actions import Action, Kind, Status
from setupsim.core.diagnostics import counted
from setupsim.core.effects import UNKNOWN, Copy, Effect, KnownContents, MakeFolder, Member, Remove, Replaceable, Write
from setupsim.core.paths import is_within_any, resolve
from setupsim.fs.deletion_rules import copies_in, digests_below
from setupsim.fs.migrations import sandbox_home_in_cache
from setupsim.fs.observations import FILE, FOLDER, LINK, OTHER
from setupsim.fs.trees import walk
from setupsim.racket.sandbox_environment import HOME
from setupsim.steps.common.draft import Draft
from setupsim.steps.common.results import StepResult
from setupsim.steps.common.setup import Setup
from setupsim.steps.common.step import step
from setupsim.steps.files.claims import PlannedFiles
from setupsim.steps.sandbox.built_files import built_files
from setupsim.targets.sandbox.borrowing import BorrowedIndex
from setupsim.targets.sandbox.contents import Sandbox
from setupsim.targets.sandbox.edits import is_unedited
from setupsim.targets.sandbox.mirror import Mirror, copied_digests, is_output, is_record

SANDBOX = Kind("stage", "Sandbox", precedes_later_kinds=True, stops_run_on_failure=True)


@step(StepResult)
def plan_sandbox(setup: Setup, installed: tuple[PlannedFiles, ...]) -> StepResult:
    """Plan the sandbox's copies. They run first, but are planned late, to leave out what would only be moved."""
    draft = Draft(setup)
    sandbox = setup.sandbox
    if not sandbox:
        return StepResult()
    effects: list[Effect] = [
        Write(file, data) for file, (data, needs_writing) in sandbox.gitignore.items() if needs_writing
    ]
    # Before the rest, because the configuration is also what marks the directory as a sandbox.
    if sandbox.config_changed:
        effects.append(_write_table(setup, sandbox, sandbox.config_file, sandbox.config))
    effects += _moved_home(setup, sandbox)
    installs = sandbox.config_file, *sandbox.gitignore
    ids = [_add(draft, "config.rktd", "the sandbox needs configuring", effects, [], installs).id]
    not_copied = [path for result in installed for path in result.not_copied]
    ids += [_copy_package(draft, name, mirror, not_copied, ids[0]).id for name, mirror in sandbox.mirrors.items()]
    ids += [_copy_package(draft, f"borrowed/{role}", m, [], ids[0]).id for role, m in sandbox.borrowed_files.items()]
    if sandbox.manual_index:
        ids.append(_copy_index(draft, sandbox.manual_index, ids[0]).id)
    effects = [_write_table(setup, sandbox, file, data) for file, (data, changed) in sandbox.indexes.items() if changed]
    for copy, record in sandbox.retired.items():
        effects += _retire(setup, copy, record)
    reason = "the set of packages changed"
    if sandbox.missing_folders:  # last, since a copy takes the place of its folder
        if not effects:
            reason = f"{sandbox.missing_folders[0]} does not exist"
        effects += map(MakeFolder, sandbox.missing_folders)
    _add(draft, "links.rktd", reason, effects, ids, tuple(sandbox.indexes))
    return StepResult(*draft.done())


def _add(
    draft: Draft, name: str, why: str, effects: list[Effect], after: list[str], files: tuple[str, ...], **more: object
) -> Action:
    status: Status = "run" if effects else "fresh"
    reason = why if effects else "up to date"
    return draft.add(SANDBOX, name, None, status, reason, effects, after, installs=files, **more)


def _write_table(setup: Setup, sandbox: Sandbox, file: str, data: bytes) -> Write:
    with setup.disk.as_it_is_now():
        is_edited = setup.disk.exists(file) and not is_unedited(sandbox, file)
    return Write(file, data, replaces=UNKNOWN if is_edited else Replaceable.OUTPUT)


def _retire(setup: Setup, copy: str, record: str) -> list[Remove]:
    """Remove a package's copy, and then its record. A file of that name that is no record of a copy stays."""
    disk = setup.disk
    with disk.as_it_is_now():
        if not is_record(disk, record):
            return []
        removals = [Remove(copy, _proof(setup, copy, copy, copied_digests(disk, record)))] if disk.exists(copy) else []
        return [*removals, Remove(record, KnownContents(digests_below(disk, [record])))]


def _proof(setup: Setup, top: str, path: str, copied: frozenset[str], source: str | None = None) -> KnownContents:
    """Prove that the files copied or built at `path` may be deleted. Its `source` may have copies of the rest."""
    disk = setup.disk
    with disk.as_it_is_now():
        copies = copies_in(disk, [source], [path]) if source else ()
        return KnownContents(copied | digests_below(disk, built_files(disk, path)), copies, top=top)


def _moved_home(setup: Setup, sandbox: Sandbox) -> list[Copy]:
    """Move the home folder of an older sandbox out of its cache."""
    old, new = sandbox_home_in_cache(sandbox.prefix), resolve(sandbox.prefix, HOME)
    if new not in sandbox.missing_folders or not setup.disk.is_dir(old):
        return []
    found = [(old, FOLDER), *walk(setup.disk, old, keep_links=True)]
    members = (_member(setup, path, path[len(old) + 1 :], kind) for path, kind in found if kind != OTHER)
    return [Copy(new, tuple(members))]


def _copy_index(draft: Draft, index: BorrowedIndex, after: str) -> Action:
    effects: list[Effect] = []
    if index.needs_writing:
        effects.append(
            Copy(index.target, (Member("", FILE, index.source),), durable=False, replaces=Replaceable.OUTPUT)
        )
    if not draft.setup.disk.has_content(index.record_file, index.record):
        effects.append(Write(index.record_file, index.record))
    reason = f"{index.source} has not been copied as it is now"
    return _add(draft, "borrowed/index", reason, effects, [after], (index.target, index.record_file))


def _copy_package(draft: Draft, name: str, mirror: Mirror, not_copied: list[str], after: str) -> Action:
    setup = draft.setup
    moved = [path for path in not_copied if is_within_any(path, [mirror.target])]
    copies: dict[str, list[Member]] = {}  # each new entry, with all that is below it
    tops: dict[str, str] = {}
    for path, kind in mirror.copies.items():
        if not is_within_any(resolve(mirror.target, path), moved):
            top = tops[path] = tops.get(os.path.dirname(path), path)
            member = _member(setup, resolve(mirror.source, path), path[len(top) :].lstrip(os.sep), kind)
            copies.setdefault(top, []).append(member)
    effects: list[Effect] = []
    for path in (resolve(mirror.target, path) for path in mirror.removals):
        # A file that stayed would go on being compiled and imported as a part of the package.
        effects.append(Remove(path, _proof(setup, mirror.target, path, mirror.copied, mirror.source), clears=True))
    # Whenever this stops, the record lists every file that is there and no output that is not, and has the digest of
    # every old copy. So it is written after outputs and replacements, and before new files.
    new_files: list[Copy] = []
    for path, members in copies.items():
        holds_outputs = any(is_output(os.path.join(path, member.relative).rstrip(os.sep)) for member in members)
        target = resolve(mirror.target, path)
        copy = Copy(target, tuple(members), durable=False, replaces=_proof(setup, mirror.target, target, mirror.copied))
        if holds_outputs or path in mirror.listed:
            effects.append(copy)
        else:
            new_files.append(copy)
    if mirror.record_changed or (effects and not setup.disk.has_content(mirror.record_file, mirror.record)):
        effects.append(Write(mirror.record_file, mirror.record))
    effects += new_files
    changed = [*copies, *mirror.removals]
    source = dict(setup.sandbox.archives if setup.sandbox else ()).get(mirror.source, mirror.source)
    if "" in copies:
        reason = f"not copied from {source} yet"
    else:
        reason = f"{changed[0] if len(changed) == 1 else counted(len(changed), 'file')} changed in {source}"
    listed = json.loads(mirror.record) if setup.options.lists_files else ()
    files = [path for path in listed if setup.disk.is_file(resolve(mirror.source, path))]
    reads = tuple(resolve(mirror.source, path) for path in files)
    targets = tuple(resolve(mirror.target, path) for path in files)
    return _add(
        draft, name, reason, effects, [after], (mirror.target, mirror.record_file), reads=reads, targets=targets
    )


def _member(setup: Setup, source: str, relative: str, kind: str) -> Member:
    disk = setup.disk
    if kind == FILE:
        # Racket compares times, and refuses to compile a source from the future.
        return Member(relative, kind, source, disk.mode(source), modified=min(disk.modified(source), time.time_ns()))
    if kind == LINK:
        return Member(relative, kind, disk.link_target(source) or "")
    return Member(relative, kind)
