"""Telling whether a sandbox's configuration and tables are still as setupsim wrote them."""

import os

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.values import Symbol
from setupsim.core.paths import child
from setupsim.model.packages import read_packages
from setupsim.model.rktd import decode_path, encode_data, read_data, read_table
from setupsim.model.roots import read_links
from setupsim.model.scopes import Scope
from setupsim.targets.sandbox.contents import Sandbox, config_text

# These all change with the Racket below the sandbox.
_SEARCH_PATHS = "lib-search-dirs", "share-search-dirs", "pkgs-search-dirs", "links-search-files"


def is_unedited(sandbox: Sandbox, file: str) -> bool:
    """Say whether `file` holds only what setupsim would write, for some place, Racket and set of packages."""
    try:
        if file == sandbox.config_file:
            return _is_own_configuration(sandbox)
        is_own_format = encode_data(read_data(sandbox.disk, file, None)) == sandbox.disk.read(file)
        return is_own_format and _lists_only_own_packages(sandbox, file)
    except SetupError:
        return False


def _is_own_configuration(sandbox: Sandbox) -> bool:
    table = read_table(sandbox.disk, sandbox.config_file)
    found = {key.name: value for key, value in table.items() if isinstance(key, Symbol)}
    share = decode_path(found.get("share-dir"), sandbox.prefix)
    if not share or config_text(found) != sandbox.disk.read(sandbox.config_file):
        return False
    expected = sandbox.settings_at(os.path.dirname(os.path.dirname(share)))  # it may have been moved
    is_for_another_racket = all(found.get(key) != expected.get(key) for key in _SEARCH_PATHS)
    return is_for_another_racket or found.items() <= expected.items()


def _lists_only_own_packages(sandbox: Sandbox, file: str) -> bool:
    """Those are the copied ones, and those that are borrowed from the installation below."""
    layout = sandbox.layout
    own = {*_copied(sandbox, layout.main), *_copied(sandbox, layout.user)}
    own.update(package.directory for package in (sandbox.lower.packages.values() if sandbox.lower else ()))
    if file in (layout.main.links, layout.user.links):
        return own.issuperset(directory for _, directory in read_links(sandbox.disk, file, version=""))
    return own.issuperset(package.directory for package in read_packages(sandbox.disk, os.path.dirname(file)))


def _copied(sandbox: Sandbox, scope: Scope) -> list[str]:
    records = sandbox.disk.entries(sandbox.records(is_user=scope.is_user))
    return [child(scope.pkgs, record.removesuffix(".json")) for record in records]
