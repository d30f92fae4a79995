"""The fields that describe a package."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.values import Keyword, Symbol
from setupsim.core.notation.writer import brief
from setupsim.core.paths import is_plain_name
from setupsim.model.info import fields
from setupsim.model.info.fields import PlatformSpec
from setupsim.model.info.file import Info

CORE = "(core)"  # stands for the collections that belong to no package, and can be no package's name
_VERSION = re.compile(r"(0|[1-9][0-9]{0,8})\.(0|[1-9][0-9]?)(?:(?:\.(?:0|[1-9][0-9]{0,2}))?\.[1-9][0-9]{0,2})?")
_VERSION_SHAPE = 'a version such as "1.0" or "1.2.3": two to four numbers, with no leading zero and no extra .0'
_ARCHIVE = r"\.(plt|zip|tar|tgz|tar\.gz)$"


class Dependency(NamedTuple):
    name: str
    version: str | None = None
    platform: PlatformSpec | None = None
    source: str = ""  # as it is written, which may be a URL


def as_version(value: object) -> str | None:
    return value if isinstance(value, str) and _VERSION.fullmatch(value) else None


def version_key(version: str) -> tuple[int, ...]:
    """Make a key that orders versions as Racket does. Valid ones never end in a spare 0."""
    return tuple(map(int, version.split(".")))


def version(info: Info) -> str:
    return fields.one(info, "version", as_version, _VERSION_SHAPE) or "0.0"


def single_collection(info: Info, package: str) -> str | None:
    """Name the one collection that a package is, or return None if each of its directories is a collection."""
    value = info.fields.get("collection", Symbol("use-pkg-name"))
    if value is Symbol("multi"):
        return None
    if value is Symbol("use-pkg-name"):
        return package
    if not isinstance(value, str) or not is_plain_name(value):
        raise info.field_error(
            "collection", f"collection must be 'multi, 'use-pkg-name or a name, but is {brief(value)}"
        )
    return value


def package_name(source: str) -> str | None:
    """Return the name that Racket infers from a package source."""
    if not re.match("[a-zA-Z+]*://", source):
        name = re.sub(_ARCHIVE, "", source.rstrip("/").rpartition("/")[2])
    else:
        try:
            url = urlsplit(source)
        except ValueError:
            return None
        parts = [unquote(part) for part in url.path.split("/") if part]
        inner = [part for part in parse_qs(url.query).get("path", [""])[0].split("/") if part]
        if not parts or url.scheme not in ("file", "http", "https", "git", "git+http", "git+https", "github"):
            return None
        if url.scheme == "github":  # user/repository/branch[/path]
            if len(parts) < 3:
                return None
            name = parts[1] if len(parts) == 3 else parts[-1]
        elif url.scheme.startswith("git") or (parts[-1].endswith(".git") and url.scheme != "file"):
            name = inner[-1] if inner else parts[-1].removesuffix(".git")
        else:
            name = re.sub(_ARCHIVE, "", parts[-1])
    return name if re.fullmatch("[-_a-zA-Z0-9]+", name) else None


def dependencies(info: Info, field: str) -> list[Dependency]:
    """Read `deps` or `build-deps`, for every platform."""
    if not info.is_set(field):
        return []
    entries = fields.many(info, field, lambda value: value if isinstance(value, str | tuple) else None, "packages")
    return [_dependency(info, field, entry) for entry in entries]


def all_dependencies(info: Info) -> list[Dependency]:
    """Read both fields, as far as they can be read. The dependency check reports the rest."""
    found = []
    for field in "deps", "build-deps":
        with suppress(SetupError):
            found += dependencies(info, field)
    return found


def _dependency(info: Info, field: str, entry: str | tuple[object, ...]) -> Dependency:
    def invalid(problem: str) -> Exception:
        return info.field_error(field, f"in {field}, {brief(entry)} {problem}")

    source, *rest = (entry,) if isinstance(entry, str) else entry or (False,)
    name = package_name(source) if isinstance(source, str) else None
    if not name:
        raise invalid("names no package: a name has only ASCII letters, digits, - and _")
    if len(rest) == 1 and isinstance(rest[0], str):
        rest.insert(0, Keyword("version"))
    keys = [key.name if isinstance(key, Keyword) else "" for key in rest[::2]]
    if len(rest) % 2 or len(set(keys)) < len(keys) or not set(keys) <= {"version", "platform"}:
        raise invalid("may have only #:version and #:platform, once each and each with a value")
    given = dict(zip(keys, rest[1::2], strict=True))
    dependency = Dependency(
        name, as_version(given.get("version")), fields.as_platform_spec(given.get("platform")), str(source)
    )
    if "version" in given and dependency.version is None:
        raise invalid(f"needs {_VERSION_SHAPE}")
    if "platform" in given and dependency.platform is None:
        raise invalid("needs a string, a symbol or a regexp after #:platform")
    return dependency


def implies(info: Info) -> list[str]:
    def convert(value: object) -> str | None:
        return CORE if value is Symbol("core") else fields.as_string(value)

    return fields.many(info, "implies", convert, "package names")


def update_implies(info: Info) -> list[str]:
    return fields.many(info, "update-implies", fields.as_string, "package names")


def setup_collects(info: Info) -> list[str] | Symbol | None:
    """Return collection names, the symbol `all`, or None for the package's own collections."""

    def convert(value: object) -> str | None:
        return fields.as_path(value) or "/".join(fields.as_list(value, fields.as_path) or ()) or None

    value = info.fields.get("setup-collects")
    if value is None:
        return None
    if value is Symbol("all"):
        return Symbol("all")
    return fields.many(info, "setup-collects", convert, "collection names (or be 'all)")


def license_terms(info: Info) -> list[tuple[str, str | None]]:
    """List each license that `license` mentions, with its exception."""

    def terms(value: object) -> list[tuple[str, str | None]]:
        match value:
            case Symbol():
                return [(value.name, None)]
            case (Symbol(name=name), Symbol(name="WITH"), Symbol(name=exception)):
                return [(name, exception)]
            case (left, Symbol(name="AND" | "OR"), right):
                return terms(left) + terms(right)
        message = f"license must be an SPDX expression such as 'MIT or '(Apache-2.0 OR MIT), but has {brief(value)}"
        raise info.field_error("license", message)

    return terms(info.fields["license"]) if "license" in info.fields else []


def distribution_preference(info: Info, file_names: Iterable[str]) -> str:
    stated = fields.one(
        info, "distribution-preference", _one_of("source", "built", "binary"), "'source, 'built or 'binary"
    )
    if stated:
        return stated
    names = [name for name in file_names if name != "info.rkt"]
    has_source = any(name.endswith((".rkt", ".scrbl")) for name in names)
    has_library = any(name.endswith((".so", ".dll", ".dylib", ".framework")) for name in names)
    return "binary" if has_library and not has_source else "built"


def content_state(info: Info) -> tuple[str, str | None]:
    def convert(value: object) -> tuple[str, str | None] | None:
        if not isinstance(value, tuple) or len(value) != 2 or not (value[1] is False or isinstance(value[1], str)):
            return None
        state = _one_of("binary", "binary-lib", "built", "source")(value[0])
        return (state, value[1] or None) if state else None

    what = "a list of 'binary, 'binary-lib or 'built, and then a version or #f"
    return fields.one(info, "package-content-state", convert, what) or ("source", None)


def _one_of(*names: str) -> Callable[[object], str | None]:
    return lambda value: value.name if isinstance(value, Symbol) and value.name in names else None
