"""Fields that the distribution's tools find through the info-domain caches, and use without validating them.

One collection's error in any of these stops the tool for everyone, so such a field is kept out of the caches.
"""

from collections.abc import Callable, Iterator

from setupsim.core.diagnostics import Diagnostic, SetupError
from setupsim.core.notation.values import HashTable, Symbol, is_real
from setupsim.model.info import fields
from setupsim.model.info.file import Info

Test = Callable[[object], bool]


def _is_string(value: object) -> bool:
    return isinstance(value, str)


def _list_of(test: Test) -> Test:
    return lambda value: isinstance(value, tuple) and all(map(test, value))


def _is_module_path(value: object) -> bool:
    forms = "lib", "file", "submod", "planet", "quote"
    match value:
        case (Symbol(name=form), _, *_):
            return form in forms
    return isinstance(value, Symbol) or fields.as_relative_path(value) is not None


def _is_command(value: object) -> bool:
    match value:
        case (str(), module, str(), prominence):
            return _is_module_path(module) and (prominence is False or is_real(prominence))
    return False


def _is_tool(value: object) -> bool:
    return _is_string(value) or (value != () and _list_of(_is_string)(value))


def _is_textbook(value: object) -> bool:
    match value:
        case (tuple(icon), _, *_):
            return _list_of(_is_string)(icon) and _list_of(_is_string)(value[1:])
    return False


# Each field is a list: of what, and the tool that it would stop.
_LISTS: dict[str, tuple[Test, str, str]] = {
    "raco-commands": (_is_command, 'commands such as ("greet" greet/command "say hello" #f)', "every raco command"),
    "module-suffixes": (lambda value: isinstance(value, bytes), 'byte strings such as #"rhm"', "raco setup"),
    "doc-module-suffixes": (lambda value: isinstance(value, bytes), 'byte strings such as #"rhm"', "raco setup"),
    "language-family": (lambda value: isinstance(value, HashTable), "hash tables", "the documentation's start page"),
    "drracket-tools": (_is_tool, 'files such as ("tool.rkt")', "DrRacket"),
    "drscheme-language-positions": (_list_of(_is_string), "lists of strings", "DrRacket"),
    "textbook-pls": (_is_textbook, 'entries such as (("icon.png" "collection") "Title")', "DrRacket"),
}
_PARALLEL = "drracket-tool-names", "drracket-tool-icons", "drracket-tool-urls"


def unusable_fields(info: Info) -> Iterator[tuple[str, Diagnostic]]:
    for field in _LISTS.keys() & info.fields.keys():
        test, what, tool = _LISTS[field]
        try:
            _require(info, field, test, what)
        except SetupError as error:
            advice = f"it would stop {tool}, so it is left out of the info-domain cache"
            yield field, error.diagnostic._replace(advice=f"{error.diagnostic.advice}\n{advice}".lstrip())


def _require(info: Info, field: str, test: Test, what: str) -> None:
    value = info.fields[field]
    if field == "raco-commands" and _is_command(value):
        raise info.field_error(
            field, f"{field} must be a list of commands, but is one command", "add a pair of parentheses"
        )
    count = len(fields.many(info, field, lambda item: True if test(item) else None, what))
    if field != "drracket-tools":
        return
    for other in _PARALLEL:
        items = info.fields.get(other)
        if items is not None and not (isinstance(items, tuple) and len(items) == count):
            message = f"{other} must be a list with one item for each of {field}"
            raise info.field_error(other, message, code="not-parallel")
