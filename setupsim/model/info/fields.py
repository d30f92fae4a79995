"""Reading fields with their types checked. Each function raises SetupError for a field of the wrong shape."""

import re
from collections.abc import Callable
from typing import TypeVar

from setupsim.core import limits
from setupsim.core.notation.regexps import RegexpError, matches
from setupsim.core.notation.values import PathValue, Regexp, Symbol
from setupsim.core.notation.writer import brief
from setupsim.core.platforms import KNOWN_SUBPATHS, Platform, parse_subpath
from setupsim.model.info.file import Info

T = TypeVar("T")
PlatformSpec = str | Symbol | Regexp
_COLLECTION_ELEMENT = re.compile(r"(?:[a-zA-Z0-9+_-]|%[0-9a-f]{2})+")


def is_collection_name(name: str) -> bool:
    return all(_COLLECTION_ELEMENT.fullmatch(element) for element in name.split("/"))


def as_path(value: object) -> str | None:
    text = value.text if isinstance(value, PathValue) else value
    return text if isinstance(text, str) and text and "\0" not in text else None


def as_relative_path(value: object) -> str | None:
    text = as_path(value)
    return text if text and not re.match(r"[/\\]|[a-zA-Z]:[/\\]", text) else None


def as_string(value: object) -> str | None:
    return value if isinstance(value, str) else None


def as_list(value: object, convert: Callable[[object], T | None]) -> list[T] | None:
    if not isinstance(value, tuple):
        return None
    items = [item for item in map(convert, value) if item is not None]
    return items if len(items) == len(value) else None


def as_platform_spec(value: object) -> PlatformSpec | None:
    if isinstance(value, Regexp):
        return value if isinstance(value.source, str) else None
    return value if isinstance(value, str | Symbol) else None


def one(info: Info, field: str, convert: Callable[[object], T | None], what: str) -> T | None:
    if field not in info.fields:
        return None
    result = convert(info.fields[field])
    if result is None:
        raise info.field_error(field, f"{field} must be {what}, but is {brief(info.fields[field])}")
    return result


def many(info: Info, field: str, convert: Callable[[object], T | None], what: str) -> list[T]:
    value = info.fields.get(field, ())
    if not isinstance(value, tuple):
        advice = f"write '({brief(value)})" if convert(value) is not None else ""
        raise info.field_error(field, f"{field} must be a list of {what}, but is {brief(value)}", advice)
    if len(value) > limits.FIELD_ENTRIES:
        raise info.field_error(
            field, f"{field} has {len(value)} entries, past the limit of {limits.FIELD_ENTRIES}", "", "limit"
        )
    items = []
    for element in value:
        item = convert(element)
        if item is None:
            raise info.field_error(field, f"{field} must be a list of {what}, but holds {brief(element)}")
        items.append(item)
    return items


def relative_paths(info: Info, field: str) -> list[str]:
    paths = many(info, field, as_relative_path, "relative paths")
    for path in paths:
        if "\ufffd" in path and any(warning.code == "encoding" for warning in info.warnings):
            message = f"{field} holds {brief(path)}, which is not UTF-8: the file seems to be in a legacy code page"
            raise info.field_error(field, message, "save it as UTF-8", "encoding")
    return paths


def install_platform(info: Info) -> PlatformSpec | None:
    return one(info, "install-platform", as_platform_spec, "a string, a symbol or a regexp")


def platform_matches(info: Info, field: str, spec: PlatformSpec | None, platform: Platform) -> bool:
    if isinstance(spec, Regexp):
        return regexp_matches(info, field, spec, platform.subpath)
    return spec is None or (spec.name == platform.system if isinstance(spec, Symbol) else spec == platform.subpath)


def example_platform(info: Info, field: str, spec: PlatformSpec | None) -> str | None:
    """Find a subpath that `spec` matches, and one of the commonest if it can be."""
    stated = filter(None, [parse_subpath(spec) if isinstance(spec, str) else None])
    return next(
        (path for path in (*KNOWN_SUBPATHS, *stated) if platform_matches(info, field, spec, Platform(path))), None
    )


def regexp_matches(info: Info, field: str, pattern: Regexp, text: str) -> bool:
    try:
        return matches(pattern, text)
    except RegexpError as error:
        raise info.field_error(field, f"in {field}: {error}", "simplify the regexp", error.code) from None


def collection_names(info: Info, field: str) -> list[str]:
    """Read a field that holds one name or a list of them."""
    value = info.fields.get(field)
    return [value] if isinstance(value, str) else many(info, field, as_string, "collection names")
