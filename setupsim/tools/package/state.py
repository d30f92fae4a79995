"""A package's state: the files that its own code created while it was registered. Only a purge deletes those."""

import json
from glob import escape, iglob
from typing import NamedTuple

from setupsim.core.diagnostics import Place, SetupError
from setupsim.core.effects import Replaceable
from setupsim.core.paths import child
from setupsim.fs.writing import Files
from setupsim.model.scopes import Scope
from setupsim.tools.package.record import digest_at, notes_in

_FORMAT = 1


class State(NamedTuple):
    """It outlasts the package's registration, and its files."""

    created: frozenset[str] = frozenset()  # files, links and folders; while it is registered, its note has more
    harmed: frozenset[str] = frozenset()  # anyone else's files that its code has changed or removed
    unproven: frozenset[str] = frozenset()  # what appeared while its code ran, which was not seen to write it
    observed: frozenset[str] = frozenset()  # `version_of` each file from code whose every change was logged
    read: frozenset[str] = frozenset()  # `version_of` each file that its code has read, and that no package ships

    @property
    def has_lost_an_original(self) -> bool:
        """Say whether a file that its code has read, and so may have copied, has since changed or gone."""
        return any(version != version_of(_path_in(version)) for version in self.read)


def version_of(path: str) -> str:
    """Identify a file with its present content."""
    return f"{digest_at(path)} {path}"


def _path_in(version: str) -> str:
    return version.partition(" ")[2]


def state_file(pkgs: str, name: str) -> str:
    return child(pkgs, f".setupsim-created-{name}.json")


def read_state(file: str) -> State:
    try:
        with open(file, "rb") as stream:
            fields = json.load(stream)
        if fields["format"] != _FORMAT:
            raise SetupError(Place(file).error("damaged-file", "this is in the format of a later setupsim"))
        fields = {"observed": [], "read": []} | fields  # which earlier releases do not write
        return State(*(frozenset(map(str, fields[name])) for name in State._fields))
    except (FileNotFoundError, NotADirectoryError):
        return State()
    except (ValueError, TypeError, LookupError):
        raise SetupError(Place(file).error("damaged-file", "this is not a list of a package's files")) from None


def write_state(scope: Scope, name: str, state: State) -> None:
    file = state_file(scope.pkgs, name)
    if any(state):
        fields = {"format": _FORMAT} | {field: sorted(paths) for field, paths in state._asdict().items()}
        Files.within(scope.pkgs).write(file, json.dumps(fields).encode() + b"\n")
    else:
        Files.within(scope.pkgs).delete(file, Replaceable.RECORD)


def made_by_others(scope: Scope, name: str) -> set[str]:
    """List what registering other packages has made, whether or not they still are registered."""
    made = {path for other, note in notes_in(scope.pkgs).items() if other != name for path in note.made}
    files = set(iglob(state_file(escape(scope.pkgs), "*"))) - {state_file(scope.pkgs, name)}
    return made.union(*(read_state(file).created for file in files))


def shipped_files(scope: Scope) -> set[str]:
    """List the package manager's files, of all registered packages."""
    return {path for note in notes_in(scope.pkgs).values() for path in note.files}
