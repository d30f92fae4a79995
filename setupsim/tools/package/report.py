"""The output of `pkg register` and `pkg unregister`."""

from collections.abc import Callable, Iterable


class Report:
    """Prints each line at once, and counts the warnings for --deny-warnings."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say = say
        self.warnings = 0

    def show(self, heading: str, lines: Iterable[str] = ()) -> None:
        self.say(heading)
        for line in lines:
            self.say(f"  {line}")

    def warn(self, heading: str, lines: Iterable[str] = ()) -> None:
        self.warnings += 1
        self.show(f"warning: {heading}", lines)
