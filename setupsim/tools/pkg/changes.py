"""Working out what to set up after a `raco pkg` that failed or was interrupted, from what it changed."""

from collections.abc import Iterator
from contextlib import suppress

from setupsim.core.diagnostics import SetupError
from setupsim.core.graphs import reachable
from setupsim.core.notation.writer import write
from setupsim.core.options import Options
from setupsim.core.paths import child
from setupsim.fs.cache import fingerprint
from setupsim.fs.disk import Disk
from setupsim.fs.observations import full_signature
from setupsim.model.info import metadata
from setupsim.model.installation import installation_of
from setupsim.model.packages import read_packages
from setupsim.model.rktd import read_table
from setupsim.model.scopes import Scope

State = dict[str, str]  # for each package, as "user/NAME" or "main/NAME", what shows that it has changed


def package_state(options: Options) -> State:
    installation = installation_of(options)
    scopes = installation.main, installation.user
    return dict(pair for scope in scopes for pair in _states(installation.disk, scope))


def _states(disk: Disk, scope: Scope) -> Iterator[tuple[str, str]]:
    with suppress(SetupError):  # raco pkg reports it, and changes nothing
        records = read_table(disk, child(scope.pkgs, "pkgs.rktd"))
        for package in read_packages(disk, scope.pkgs):
            marks = write(records.get(package.name)), full_signature(package.directory)
            yield f"{scope.name}/{package.name}", fingerprint(marks)


def setup_for_changes(options: Options, before: State) -> Options | None:
    """Select the added or changed packages, and all that depend on an added, changed or removed one."""
    installation = installation_of(options)
    after = package_state(options)
    changed = [key.partition("/") for key in before.keys() | after.keys() if before.get(key) != after.get(key)]
    if not changed:
        return None
    is_user = all(scope == installation.user.name for scope, _, _ in changed)
    scope = installation.user if is_user else installation.main
    packages = (package for package in installation.packages.values() if f"{scope.name}/{package.name}" in after)
    needs = {p.name: {d.name for d in metadata.all_dependencies(installation.info(p.directory))} for p in packages}
    names = reachable((name for _, _, name in changed), lambda name: (other for other in needs if name in needs[other]))
    chosen = tuple(sorted(needs.keys() & names))
    return options._replace(packages=chosen, only=True, user=is_user, avoid_main=is_user, tidy=True, doc_index=True)
