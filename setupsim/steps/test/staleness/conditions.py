"""What a test's result depends on besides files: Racket, its collections, the flags and the environment."""

import os
import re
import sys
from functools import cache, cached_property

from setupsim.core.notation.regexps import RegexpError, matches
from setupsim.core.notation.values import Regexp, Symbol
from setupsim.core.notation.writer import write
from setupsim.core.paths import child, current_umask, directory_as_entered, is_within, resolve, upwards
from setupsim.fs.cache import fingerprint
from setupsim.fs.traces import Trace, content_of
from setupsim.model.info import fields
from setupsim.model.installation import Installation

FLAGS = "the flags"  # the name of the condition for raco test's flags
# These only identify a command, a terminal or a login, and change from one to the next.
_SESSION_VARIABLE = re.compile(
    r"""_ | OLDPWD | PWD | SHLVL | TTY | GPG_TTY | STY | WINDOW | WINDOWID | WINDOWPATH | TMUX(_PANE)?
      | TERM_SESSION_ID | TERM_PROGRAM(_VERSION)? | LC_TERMINAL(_VERSION)? | VTE_VERSION | SHELL_SESSION_ID
      | (GNOME_TERMINAL|KONSOLE|KITTY|ALACRITTY|WEZTERM|GHOSTTY|TILIX|TERMINATOR|GUAKE|ITERM|WARP|WT|ZELLIJ)(_\w+)?
      | VSCODE_(IPC_HOOK\w*|GIT_\w+|PID|NONCE|INJECTION) | NVIM(_LISTEN_ADDRESS)? | INSIDE_EMACS
      | SSH_(AGENT_PID|AUTH_SOCK|CLIENT|CONNECTION|TTY) | XDG_(SESSION_(ID|PATH|TYPE|CLASS)|SEAT(_PATH)?|VTNR)
      | XDG_ACTIVATION_TOKEN | DESKTOP_STARTUP_ID | GIO_LAUNCHED_DESKTOP_FILE(_PID)? | SESSION_MANAGER | XAUTHORITY
      | DBUS_(SESSION_BUS|STARTER)_\w+ | INVOCATION_ID | JOURNAL_STREAM | SYSTEMD_EXEC_PID | MANAGERPID | MOTD_SHOWN
      | SECURITYSESSIONID | LaunchInstanceID | XPC_SERVICE_NAME | WSL_INTEROP | SESSIONNAME
      | (STARSHIP_SESSION_KEY|ATUIN_SESSION|ATUIN_HISTORY_ID|POSH_SESSION_ID|P9K_TTY|_P9K_TTY)
      | SETUPSIM_VERIFY  # or else there would be no cached pass to verify
    """,
    re.VERBOSE,
)


class Conditions:
    """Maps a readable name for each condition to its digest. Values are not stored: variables may hold secrets."""

    def __init__(self, installation: Installation, flags: tuple[str, ...]) -> None:
        self._installation = installation
        self._disk = installation.disk
        self._flags = flags
        self.for_folder = cache(self._for_folder)

    def _for_folder(self, folder: str) -> dict[str, str]:
        return self._shared | {"a test field of an info file": self._test_fields(folder)}

    @cached_property
    def _shared(self) -> dict[str, str]:
        installation = self._installation
        racket = installation.racket
        assert racket
        own = racket._replace(command=""), self._disk.signature(racket.executable), write(installation.layout.config)
        tops = {name: found for name, found in installation.search_path.value.tops.items() if name != "compiled"}
        packages = sorted((name, package.directory) for name, package in installation.packages.items())
        digests = {
            FLAGS: fingerprint(self._flags),
            "Racket": fingerprint(own),
            "the set of collections": fingerprint((tops, packages)),
            "the umask": fingerprint(current_umask()),
            "the user": fingerprint(os.geteuid() if sys.platform != "win32" else None),
        }
        if listed := [(each.directory, list(each.info.fields)) for each in installation.checkout_collections]:
            digests["the set of fields in the checkout's info files"] = fingerprint(listed)
        if self._shows_current_directory():
            digests["the current directory"] = fingerprint(directory_as_entered())
        names = sorted(name for name in os.environ if not _SESSION_VARIABLE.fullmatch(name))
        return digests | {f"the variable {name}": fingerprint(os.environ[name]) for name in names}

    def _shows_current_directory(self) -> bool:
        """Newer releases let a test ask where `raco test` was started."""
        library = self._installation.find_file("raco", "testing.rkt")
        if not (library and self._disk.exists(os.path.dirname(library))):
            return False
        if not self._disk.is_file(library):  # but its bytecode may be
            return self._disk.is_file(resolve(os.path.dirname(library), "compiled", "testing_rkt.zo"))
        return b"current-test-invocation-directory" in self._disk.read(library)

    def info_files_above(self, folder: str) -> Trace:
        files = (child(above, "info.rkt") for above in upwards(folder))
        return Trace((file, content_of(self._disk, file)) for file in files)

    def _test_fields(self, folder: str) -> str:
        found: list[object] = []
        for file, digest in self.info_files_above(folder).items():
            if not self._disk.is_file(file):
                continue
            info = self._installation.info(os.path.dirname(file))
            if info.problem:
                found.append((file, digest))
            elif own := [(name, write(value)) for name, value in info.fields.items() if name.startswith("test-")]:
                found.append((file, own))
        return fingerprint(found)

    def is_declared_random(self, file: str) -> bool:
        """Return whether an info file declares it so. raco test itself is asked about a `config` submodule."""
        for folder in upwards(os.path.dirname(file)):
            if not self._disk.is_file(child(folder, "info.rkt")):
                continue
            info = self._installation.info(folder)
            if info.problem and b"test-random" in self._disk.read(child(folder, "info.rkt")):
                return True
            declared = info.fields.get("test-randoms", ())
            entries = list(declared) if isinstance(declared, tuple) else [declared]
            keyed = info.fields.get("test-random", ())
            if isinstance(keyed, tuple):
                entries += (entry[0] for entry in keyed if isinstance(entry, tuple) and entry)
            if any(_covers(entry, folder, file) for entry in entries):
                return True
        return False


def _covers(entry: object, folder: str, file: str) -> bool:
    if isinstance(entry, Regexp):
        try:
            return matches(entry, file)
        except RegexpError:
            return True
    path = fields.as_string(entry)
    return entry is Symbol("all") or bool(path and is_within(file, resolve(folder, path)))
