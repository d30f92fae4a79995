"""What was asked for. Paths are absolute."""

from typing import Literal, NamedTuple


class Options(NamedTuple):
    """One request, whichever way it came in."""

    # Where
    racket: str | None = None
    prefix: str | None = None  # set exactly for a sandbox
    sources: tuple[str, ...] = ()
    main_sources: tuple[str, ...] = ()
    names: tuple[tuple[str, str], ...] = ()  # those of the sources that were given one, each with its name
    for_check: bool = False  # the request comes from `check`, so advice must not name flags of `run`
    keep_packages: bool = False  # leave a sandbox's packages as they are
    exclude: tuple[str, ...] = ()
    platform: str | None = None
    destdir: str | None = None
    manifest: str | None = None
    lists_files: bool = False  # actions name all that they read and make, even if they are up to date
    source_date_epoch: int | None = None
    overwrite: bool = False
    # Which collections
    collections: tuple[str, ...] = ()
    packages: tuple[str, ...] = ()
    modules: tuple[str, ...] = ()  # for `make`, in place of collections: files, folders, and libraries by name
    purpose: Literal["make", "test", "exec"] = "make"  # of those: their tests are built, or their whole checkout
    test_flags: tuple[str, ...] = ()  # raco test's
    with_implied: bool = False  # also the packages that the named ones imply
    only: bool = False
    doc_index: bool = False
    tidy: bool = False
    user: bool = True
    avoid_main: bool = False
    # Which steps
    clean: bool = False
    info_domain: bool = True
    install: bool = True
    foreign_libs: bool = True
    zo: bool = True
    launchers: bool = True
    docs: bool = True
    post_install: bool = True
    defers_post_install: bool = False  # post-installers are compiled, and left for `pkg register` to call
    keeps_sources: bool = False  # `move-*` fields copy, since the sources are a package manager's
    # The sources of manuals whose pages belong to a package manager, and must not change.
    fixed_manuals: tuple[str, ...] = ()
    pkg_deps: bool = True
    # How
    mode: str | None = None
    deny_warnings: bool = False
    trust_zos: bool = False
    recompile_only: bool = False
    recompile_cache: str | None = None
    bytecode_cache: str | None = None
    bytecode_cache_size: int = 1024  # in megabytes
    doc_pdf: str | None = None
    doc_markdown: str | None = None
    only_extra_docs: bool = False
    sync_docs_only: bool = False
    force_user_docs: bool = False
    check_pkg_deps: bool = False
    fix_pkg_deps: bool = False
    unused_pkg_deps: bool = False
    jobs: int = 1
    places: bool = True
    verbose: bool = False
    make_verbose: bool = False
    fail_fast: bool = False
    error_out: str | None = None
    error_in: str | None = None
    pause: bool = False

    def cleaning(self) -> "Options":
        """Make the same request with `--clean`, which turns every other step off."""
        return self.without_steps()._replace(clean=True)

    def without_steps(self) -> "Options":
        return self._replace(
            info_domain=False,
            install=False,
            foreign_libs=False,
            zo=False,
            launchers=False,
            docs=False,
            post_install=False,
            pkg_deps=False,
        )
