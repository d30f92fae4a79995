"""Where a request's output goes. `target_of` chooses once, and all other code asks the target what it needs to know."""

from setupsim.core.options import Options
from setupsim.core.paths import is_within, reroot, unstaged


class Target:
    """The live installation. Each of the other targets overrides what is different for it."""

    # The one folder that holds all of the output, if there is one. A run locks it as a whole.
    folder: str | None = None
    # The folder below which files are written, in place of the root of the disk.
    stage: str | None = None
    # It has the folders that setup installs into, such as `bin` and `lib`. A run that changes those locks them.
    has_scopes = True
    # It is a layer over an installation whose own collections are never set up, nor changed.
    is_layer = False
    # Setup works on copies of the packages, so no installed file is an only copy.
    has_only_copies = False
    # The user's own packages may be changed, as by a `move-*` field or `--fix-pkg-deps`.
    changes_sources = True
    # Racket's compiler can be confined to any target, but installers and the documentation builder cannot.
    runs_unconfined_work = True
    # What is installed is ready to use, and need not be unpacked first.
    is_in_final_place = True

    def write_path(self, path: str) -> str:
        """Say where the file that belongs at `path` is written."""
        return path

    def final_path(self, path: str) -> str:
        """Undo `write_path`. Only such paths go into the contents of files."""
        return path

    @property
    def deletes_moved_sources(self) -> bool:
        return self.changes_sources or self.has_only_copies

    @property
    def writes_outside_scopes(self) -> bool:
        """Say whether it also takes the bytecode of modules that are in no collection, and files that are put back."""
        return self.folder is None


class CheckoutTarget(Target):
    """For `make`, `test` and `exec`: only bytecode, beside its sources. `checkout/` finds the packages."""

    has_scopes = False


class SandboxTarget(Target):
    """For `--from` and `--prefix`: an installation of its own. `sandbox/` works out its contents."""

    is_layer = True
    has_only_copies = True
    changes_sources = False

    def __init__(self, prefix: str) -> None:
        self.folder = prefix


class StageTarget(Target):
    """For `--destdir`: the files of another target, below a folder from which a packager takes them."""

    stage: str
    changes_sources = False
    runs_unconfined_work = False
    is_in_final_place = False

    def __init__(self, destdir: str, staged: Target) -> None:
        self.folder = self.stage = destdir
        self.is_layer = staged.is_layer
        self.has_only_copies = staged.has_only_copies

    def write_path(self, path: str) -> str:
        return path if is_within(path, self.stage) else reroot(path, self.stage)

    def final_path(self, path: str) -> str:
        return unstaged(path, self.stage)


def target_of(options: Options) -> Target:
    target = Target()
    if options.prefix:
        target = SandboxTarget(options.prefix)
    elif options.modules:
        target = CheckoutTarget()
    return StageTarget(options.destdir, target) if options.destdir else target
