"""Recognizing a sandbox that has its own copy of an installed collection."""

from setupsim.core.paths import is_within, resolve
from setupsim.model.installation import Installation
from setupsim.model.roots import Root, read_links


def shadows_a_collection(installation: Installation, prefix: str) -> bool:
    """If so, a program in the sandbox may compile the `installation`'s modules against that copy."""
    assert installation.racket
    disk = installation.disk
    files = resolve(prefix, "user/links.rktd"), resolve(prefix, "main/share/links.rktd")
    links = (link for file in files for link in read_links(disk, file, installation.racket.version))
    roots = (Root(folder, name, is_user=True, lower=False) for name, folder in links if is_within(folder, prefix))
    return any(installation.directories_of(name) for root in roots for name, _ in root.collections(disk))
