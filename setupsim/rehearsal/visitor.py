"""The first process inside a view: it makes one visit, and writes down what came of it."""

import gc
import os
import signal
import sys
from typing import NoReturn

from setupsim.rehearsal.view import read_letter, write_letter
from setupsim.values.diagnostics import SetupError, UsageError, diagnostic_of
from setupsim.views.streams import emit


def main(handle: int, errors: int) -> NoReturn:
    """`handle` is the letter's. Up to here, errors were bubblewrap's; from here on they go to the user's `errors`."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()
    os.dup2(errors, 2)
    letter = read_letter(handle)._replace(was_opened=True)
    write_letter(handle, letter)
    visit, *later = letter.visits
    try:
        letter = letter._replace(value=visit.call(letter.inside, letter.value), visits=tuple(later))
    except (SetupError, UsageError) as error:
        letter = letter._replace(error=error)
    except OSError as error:
        letter = letter._replace(error=SetupError(diagnostic_of(error)))
    write_letter(handle, letter)
    emit([])
    emit([], sys.stderr)
    os._exit(1 if letter.error else 0)
