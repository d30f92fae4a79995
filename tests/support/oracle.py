"""Asking Racket itself."""

from setupsim.core.notation.reader import read
from setupsim.core.notation.writer import write
from tests.support.trees import make


def racket_verdicts(racket, tmp_path, program, cases):
    """Runs `program`, a procedure, on each case in one Racket process."""
    make(tmp_path, {"cases.rktd": write(tuple(cases))})
    loop = f'(write (for/list ([case (call-with-input-file "cases.rktd" read)]) (apply {program} case)))'
    done = racket.run_racket("-l", "racket/base", "-e", loop)
    assert done.returncode == 0, done.stderr
    return read(done.stdout.encode())
