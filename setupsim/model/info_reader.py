"""Reading an info file outside any plan."""

from functools import cached_property

from setupsim.core.diagnostics import Place
from setupsim.core.options import Options
from setupsim.core.paths import child
from setupsim.core.platforms import Platform, host_platform
from setupsim.fs.cache import Cache
from setupsim.fs.disk import Disk
from setupsim.model.info.file import Info, load_info
from setupsim.model.info.primitives import InfoEnvironment
from setupsim.model.installation import Installation, installation_of


class InfoReader:
    """Racket is consulted only for a file that calls `collection-path` or `system-library-subpath`."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._disk = Disk(Cache.of(options))
        self._platform = Platform(options.platform) if options.platform else host_platform()

    @cached_property
    def _installation(self) -> Installation | None:
        return installation_of(self._options) if self._options.racket else None

    def _find_collection(self, name: str) -> str | None:
        return self._installation.find_collection(name) if self._installation else None

    def read(self, directory: str) -> Info:
        """Read a directory's info file. A missing file is a problem here."""
        info = load_info(self._disk, directory, InfoEnvironment(self._platform, self._find_collection))
        if "system-library-subpath" in info.text and self._installation:
            platform = self._platform._replace(variant=self._installation.platform.variant)
            info = load_info(self._disk, directory, InfoEnvironment(platform, self._find_collection))
        if info.file:
            return info
        if self._disk.is_file(directory):
            return Info(
                problem=Place(directory).error("missing-file", "this is a file", "name the directory that holds it")
            )
        return Info(problem=Place(child(directory, "info.rkt")).error("missing-file", "there is no such file"))
