"""The names of bytecode files. A *stem* is the name of a module's .zo and .dep files, less their suffix."""

import os

from setupsim.core.paths import child


def compiled_stem(name: str) -> str:
    """Return the name of a source's .zo and .dep files, less their suffix."""
    base, _, suffix = name.rpartition(".")
    return f"{base}_{suffix}" if base else name


def source_of_stem(stem: str) -> str:
    """Return the source of bytecode that is beside it, in a `compiled` folder or below one."""
    directory, _, _ = stem.rpartition(f"{os.sep}compiled{os.sep}")
    name = os.path.basename(stem)
    with_suffix, without = child(directory, ".".join(name.rsplit("_", 1))), child(directory, name)
    return without if os.path.isfile(without) and not os.path.exists(with_suffix) else with_suffix
