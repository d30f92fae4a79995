"""Desktop entries, by the freedesktop.org rules for what must be quoted."""

import re

from setupsim.core.notation.reader import decode


def companion_text(data: bytes) -> str:
    """Decode a text file that is next to a launcher's library, however it was saved."""
    return decode(data).removeprefix("\ufeff").replace("\r\n", "\n")


def desktop_entry(template: str, launcher: str, icon: str | None) -> bytes:
    arguments = re.search(r"^Exec=[a-zA-Z0-9]+( .*)", template, re.MULTILINE)
    lines = [re.sub(r"^Exec=.*\n*", "", template, count=1, flags=re.MULTILINE).rstrip("\n")]
    lines.append(f"Exec={_value(_argument(launcher))}{arguments[1] if arguments else ''}")
    if icon:
        lines.append(f"Icon={_value(icon)}")
    return "\n".join([*lines, ""]).encode(errors="surrogateescape")


def starts(entry: bytes, launcher_name: str) -> bool:
    """Say whether an installed entry is for this launcher, and not someone else's of the same name."""
    spellings = launcher_name, _value(_argument(launcher_name)).removeprefix('"').removesuffix('"')
    command = rf"""^Exec=(.*/)?({"|".join(map(re.escape, spellings))})("|\s|$)"""
    return re.search(command, decode(entry), re.MULTILINE) is not None


def _argument(text: str) -> str:
    text = text.replace("%", "%%")
    if re.search(r"""[\s"'\\><~|&;$*?#()`]""", text):
        return '"' + re.sub(r'["`$\\]', r"\\\g<0>", text) + '"'
    return text


def _value(text: str) -> str:
    return text.translate({ord("\\"): "\\\\", ord("\n"): "\\n", ord("\t"): "\\t", ord("\r"): "\\r"})
