"""The part of `racket/fasl`, Racket's binary notation, in which a manual lists what it depends on."""

import io

from setupsim.notation.values import Symbol, cons

_PREFIX = b"racket/fasl:"
_DEFINE, _REFER, _INTEGER, _SYMBOL, _LIST, _DOTTED_LIST, _PAIR, _SMALL_INTEGERS = 1, 2, 8, 14, 28, 29, 30, 100
_CONSTANTS = {3: False, 4: True, 5: ()}
_STRINGS, _BYTES = (18, 19), (20, 21)
_INTEGER_WIDTHS = {128: 2, 129: 4, 130: 8}


def read_fasl(data: bytes) -> object:
    """The first value in `data`. ValueError if it is damaged, or holds more than lists, numbers and text."""
    if not data.startswith(_PREFIX):
        raise ValueError("not fasl data")
    stream = io.BytesIO(data[len(_PREFIX) :])
    shared: dict[int, object] = {}

    def integer() -> int:
        first = stream.read(1)[0]
        if first in _INTEGER_WIDTHS:
            return int.from_bytes(stream.read(_INTEGER_WIDTHS[first]), "little", signed=True)
        return first if first < 128 else first - 256

    def value() -> object:
        tag = stream.read(1)[0]
        if tag >= _SMALL_INTEGERS:
            return tag - _SMALL_INTEGERS - 10
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag == _PAIR:
            return cons([value()], value())
        number = integer()
        if tag == _DEFINE:
            return shared.setdefault(number, value())
        if tag == _REFER:
            return shared[number]
        if tag == _INTEGER:
            return number
        if tag in (_LIST, _DOTTED_LIST):
            return cons([value() for _ in range(number)], value() if tag == _DOTTED_LIST else ())
        if tag in _BYTES:
            return stream.read(number)
        if tag == _SYMBOL or tag in _STRINGS:
            text = stream.read(number).decode()
            return Symbol(text) if tag == _SYMBOL else text
        raise ValueError(f"unexpected fasl tag {tag}")

    try:
        integer(), integer()  # the number of shared values, and the length
        return value()
    except (IndexError, KeyError, RecursionError) as error:
        raise ValueError("damaged fasl data") from error
