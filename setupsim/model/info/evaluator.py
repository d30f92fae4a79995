"""The info language: definitions, quotation, `if` and calls of primitives."""

from collections import Counter

from setupsim.core import limits
from setupsim.core.diagnostics import SetupError
from setupsim.core.notation.reader import place_of
from setupsim.core.notation.values import (
    Box,
    Compound,
    Dotted,
    HashTable,
    IdentityKey,
    Keyword,
    Prefab,
    Primitive,
    Symbol,
    Vector,
    cons,
)
from setupsim.core.notation.writer import brief
from setupsim.model.info.primitives import PRIMITIVES, InfoEnvironment, PrimitiveError, call
from setupsim.model.info.source import InfoText

_STRING_CONSTANTS = {
    *("string-constants", "string-constants/string-constant"),
    *('(lib "string-constant.ss" "string-constants")', '(lib "string-constants/string-constant.ss")'),
}
_DEFINE = Symbol("define")
_REQUIRE = Symbol("require")
_QUASIQUOTE = Symbol("quasiquote")
_UNQUOTE = Symbol("unquote")
_SPLICE = Symbol("unquote-splicing")
_FORM_LENGTHS = {"quote": 2, "quasiquote": 2, "if": 4, "string-constant": 2}


class Evaluator:
    """Evaluates the definitions of one info file, in order, within the limits."""

    def __init__(self, source: InfoText, environment: InfoEnvironment) -> None:
        self.values: dict[str, object] = {}
        self.offsets: dict[str, int] = {}
        self.obsolete = False  # whether it uses forms that Racket has dropped
        self._source = source
        self._reader = source.reader
        self._surroundings = environment
        self._field = ""
        self._taken = True  # false in the other branch of an `if`, which must still be well formed
        self._sizes: dict[IdentityKey, tuple[int, int]] = {}
        self._spent = 0

    def run(self) -> None:
        definitions = []
        for form, (start, _) in self._source.declarations:
            match form:
                case (Symbol() as head, Symbol(name=name), expression) if head is _DEFINE:
                    if name in self.offsets:
                        line = place_of(self._reader.text, self.offsets[name], "").line
                        raise self._error(start, f"{name} is defined twice, first on line {line}")
                    self.offsets[name] = start
                    definitions.append((name, expression, self._starts(form, start)[2]))
                case (Symbol() as head, library) if head is _REQUIRE and brief(library) in _STRING_CONSTANTS:
                    self._warn_obsolete(start)
                case _:
                    raise self._error(start, f"expected (define name value), but found {brief(form)}")
        for self._field, expression, start in definitions:
            self.values[self._field] = self._spend(self._evaluate(expression, start), start)

    def _error(self, offset: int, message: str, code: str = "bad-expression") -> SetupError:
        return self._reader.error(offset, f"in {self._field}: {message}" if self._field else message, code)

    def _warn_obsolete(self, offset: int) -> None:
        if not self.obsolete:
            self.obsolete = True
            place = place_of(self._reader.text, offset, self._reader.file)
            message = "today's Racket will not read string-constants in an info file"
            self._source.warnings.append(place.warning("obsolete-form", message, "write the strings themselves"))

    def _starts(self, form: object, offset: int) -> list[int]:
        assert isinstance(form, tuple)
        return [start for start, _ in self._reader.spans(form) or [(offset, offset)] * len(form)]

    def _evaluate(self, form: object, offset: int) -> object:
        if isinstance(form, Symbol):
            return self._variable(form.name, offset)
        if isinstance(form, Keyword | Dotted) or form == ():
            raise self._error(offset, f"{brief(form)} is not an expression; is a quote missing?")
        if not isinstance(form, tuple):
            return form
        starts = self._starts(form, offset)
        head = form[0]
        if isinstance(head, Symbol) and head.name in _FORM_LENGTHS and head.name not in self.offsets:
            if len(form) != _FORM_LENGTHS[head.name]:
                raise self._error(offset, f"{head.name} takes {_FORM_LENGTHS[head.name] - 1} part(s)")
            return self._special_form(head.name, form, starts)
        procedure, *arguments = (self._evaluate(part, start) for part, start in zip(form, starts, strict=True))
        if not self._taken:
            return ()
        for argument in arguments:
            self._spend(argument, offset)
        try:
            return self._spend(call(procedure, arguments, self._surroundings), offset)
        except PrimitiveError as error:
            raise self._error(offset, str(error)) from None
        except MemoryError:
            raise self._too_large(offset) from None

    def _variable(self, name: str, offset: int) -> object:
        if name in self.values:
            return self.values[name]
        if name in self.offsets:
            if self._taken:
                raise self._error(offset, f"{name} is used before its definition")
            return ()
        if name in PRIMITIVES:
            return Primitive(name)
        raise self._error(offset, f"{name} is neither a field defined above nor part of the info language")

    def _special_form(self, name: str, form: tuple[object, ...], starts: list[int]) -> object:
        if name == "quote":
            return form[1]
        if name == "quasiquote":
            return self._spend(self._template(form[1], starts[1], 0), starts[0])
        if name == "string-constant":
            if not isinstance(form[1], Symbol):
                raise self._error(starts[1], "string-constant takes a name")
            self._warn_obsolete(starts[0])
            return form[1].name
        _, test, then, otherwise = zip(form, starts, strict=True)
        chosen, other = (otherwise, then) if self._evaluate(*test) is False else (then, otherwise)
        taken = self._taken
        self._taken = False
        self._evaluate(*other)
        self._taken = taken
        return self._evaluate(*chosen)

    def _template(self, form: object, offset: int, level: int) -> object:
        """Evaluate what a quasiquoted `form` stands for, inside `level` further quasiquotes."""
        match form:
            case (Symbol() as head, inner) if head in (_QUASIQUOTE, _UNQUOTE, _SPLICE):
                start = self._starts(form, offset)[1]
                if head is _QUASIQUOTE or level:
                    return cons([head], self._elements((inner,), [start], level + (1 if head is _QUASIQUOTE else -1)))
                if head is _SPLICE:
                    raise self._error(offset, ",@ must be inside a list")
                return self._evaluate(inner, start)
            case (*items, Symbol() as head, inner) if head in (_QUASIQUOTE, _UNQUOTE, _SPLICE):  # (a . ,b)
                tail = self._template((head, inner), offset, level)
                return self._elements(tuple(items), self._starts(form, offset), level, tail)
            case tuple():
                if form and form[0] is _UNQUOTE:
                    raise self._error(offset, "unquote takes one expression")
                return self._elements(form, self._starts(form, offset), level)
            case Dotted():
                tail = self._template(form.tail, offset, level)
                return self._elements(form.items, [offset] * len(form.items), level, tail)
            case Vector() | Prefab():
                parts = form.items if isinstance(form, Vector) else form.fields
                filled = self._elements(parts, self._starts(parts, offset), level)
                if not isinstance(filled, tuple):
                    raise self._error(offset, ",@ needs a list")
                return Vector(filled, form.kind) if isinstance(form, Vector) else Prefab(form.key, filled)
            case Box():
                return Box(self._template(form.content, offset, level))
            case HashTable():
                return HashTable([(key, self._template(item, offset, level)) for key, item in form.items()], form.kind)
        return form

    def _elements(self, forms: tuple[object, ...], starts: list[int], level: int, tail: object = ()) -> object:
        items: list[object] = []
        for index, (form, start) in enumerate(zip(forms, starts, strict=False)):
            if level or not (isinstance(form, tuple) and len(form) == 2 and form[0] is _SPLICE):
                items.append(self._template(form, start, level))
                continue
            spliced = self._spend(self._evaluate(form[1], start), start)
            if isinstance(spliced, tuple):
                items += spliced
            elif index == len(forms) - 1 and tail == ():
                tail = spliced
            elif self._taken:
                raise self._error(start, f",@ needs a list, but got {brief(spliced)}")
        return cons(items, tail)

    def _spend(self, value: object, offset: int) -> object:
        """Charge a value's full size to the file, so that no chain of doublings gets far."""
        if isinstance(value, tuple) and len(value) > limits.LIST_LENGTH:
            raise self._error(
                offset, f"the list is too large: past the limit of {limits.LIST_LENGTH} elements", "limit"
            )
        size, depth = self._measure(value)
        self._spent += size
        if self._spent > limits.EVALUATED_SIZE:
            raise self._too_large(offset)
        if depth > limits.NESTING:
            raise self._error(offset, f"the value is nested deeper than the limit of {limits.NESTING}", "limit")
        return value

    def _too_large(self, offset: int) -> SetupError:
        message = f"the values are too large: past the limit of {limits.EVALUATED_SIZE} elements and characters"
        return self._error(offset, message, "limit")

    def _measure(self, value: object) -> tuple[int, int]:
        if isinstance(value, str | bytes):
            return len(value) + 1, 0
        if isinstance(value, Symbol | Keyword):
            return len(value.name) + 1, 0
        if not isinstance(value, tuple | Compound):
            return 1 + (value.bit_length() // 4 if isinstance(value, int) else 0), 0
        if (key := IdentityKey(value)) not in self._sizes:
            size = 1
            depth = 0
            parts = value if isinstance(value, tuple) else tuple(value.parts())
            counts = Counter(map(id, parts))  # a list that has doubled holds few parts, very many times
            for part in dict(zip(map(id, parts), parts, strict=True)).values():
                part_size, part_depth = self._measure(part)
                size += part_size * counts[id(part)]
                depth = max(depth, part_depth + 1)
            self._sizes[key] = size, depth
        return self._sizes[key]
