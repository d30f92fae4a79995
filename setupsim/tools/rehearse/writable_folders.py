"""The folders that a view lets a request write in."""

import os
from collections.abc import Iterator

from setupsim.core.boundary import Boundary
from setupsim.core.options import Options
from setupsim.core.paths import current_directory, is_lock, is_within_any
from setupsim.fs.cache import Cache
from setupsim.fs.name_case import real_paths
from setupsim.fs.user_folders import user_cache_folder
from setupsim.model.installation import Installation, installation_of
from setupsim.model.layout import INDEX_NAME
from setupsim.model.scopes import Scope
from setupsim.racket.precompiling import BESIDE_SOURCES
from setupsim.tools.rehearse.layers import SHARED_MEMORY, Writable

_VARIABLES = (
    *("PLTUSERHOME", "TMPDIR", "TMP", "TEMP"),
    *("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME"),
)
_TEMPORARY = "/tmp", "/var/tmp", "/usr/tmp", SHARED_MEMORY
_FONT_CACHE = "/var/cache/fontconfig"


def scope_folders(scope: Scope) -> list[str]:
    return [*scope.destinations.values(), scope.collects, scope.pkgs, os.path.dirname(scope.links)]


def installation_folders(installation: Installation) -> list[str]:
    """List the folders of both scopes, without those of linked packages."""
    layout = installation.layout
    roots = installation.racket.compiled_roots if installation.racket else ()
    folders = [*scope_folders(layout.main), *scope_folders(layout.user), layout.config_dir, layout.addon_dir]
    folders += os.path.dirname(layout.main.collects), layout.info_domain_root or ""  # installers are given the first
    return [folder for folder in (*folders, *roots) if os.path.isabs(folder) and os.path.dirname(folder) != folder]


def installation_area(installation: Installation) -> Boundary:
    """Return the boundary of the installation and its packages. A home folder may be inside it or around it."""
    folders = *installation_folders(installation), *collection_folders(installation)
    return Boundary.of(dict.fromkeys(homes(), False) | dict.fromkeys(folders, True), real_paths())


def collection_folders(installation: Installation) -> list[str]:
    tops = installation.search_path.value.tops.values()
    return [*(root.directory for root in installation.roots), *(folder for each in tops for folder in each)]


def own_folders(options: Options) -> list[str]:
    """List setupsim's caches, whose changes are no part of what an action does."""
    return list(
        filter(None, [user_cache_folder(), Cache.of(options).directory, options.bytecode_cache, BESIDE_SOURCES])
    )


def is_housekeeping(path: str, caches: list[str]) -> bool:
    """Recognize what is opened for writing even to be read, and caches that their programs do without."""
    is_index = os.path.basename(path).startswith(INDEX_NAME)
    return is_index or is_lock(path) or is_within_any(path, [*caches, _FONT_CACHE])


def places_for(options: Options, *more: str, is_opened: bool = False) -> Writable:
    """With `is_opened`, the installation can be written to in the view even by a user who really may not."""
    own = [*options.sources, *options.main_sources]
    others = [current_directory() or os.sep, *more]
    others += filter(None, (options.prefix, options.destdir, options.manifest, options.recompile_cache))
    others += filter(None, (options.doc_pdf, options.doc_markdown))
    places = Writable(tuple(own), tuple(homes()), tuple(others), tuple(own_folders(options)))
    if not options.racket:
        return places
    installation = installation_of(options)
    folders = installation_folders(installation)
    scopes = installation.main, installation.user
    tables = [
        folder for scope in scopes for folder in (scope.pkgs, scope.share, scope.doc, os.path.dirname(scope.links))
    ]
    # Most lie right in a folder that is named anyway, and there may be thousands.
    named = {*folders, *collection_folders(installation)}
    own += *folders, *(folder for folder in named if os.path.dirname(folder) not in named or os.path.islink(folder))
    return places._replace(own=tuple(own), opened=tuple(folders) if is_opened else (), tables=tuple(tables))


def homes() -> Iterator[str]:
    """List the user's home folders, and the temporary ones."""
    named = os.path.expanduser("~"), *map(os.environ.get, _VARIABLES)
    yield from (folder for folder in named if folder and os.path.isabs(folder))
    yield from filter(os.path.isdir, _TEMPORARY)
