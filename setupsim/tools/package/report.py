"""What `pkg register` and `pkg unregister` have to say."""

from collections.abc import Callable, Iterable


class Report:
    """Says each line at once, and counts the warnings for --deny-warnings."""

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
