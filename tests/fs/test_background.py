"""Work that is shared with a second process gives the same result as without one."""

import os
import subprocess
import sys

import pytest

from tests.support.trees import make

pytestmark = pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two cores")

PRELUDE = "import os, sys, threading; from setupsim.fs.background import background_map\n"


def printed(program, *arguments):
    """Run it in a new process, since pytest's own may have threads."""
    return subprocess.check_output([sys.executable, "-c", PRELUDE + program, *arguments], text=True).strip()


def test_results_come_in_order_from_another_process_and_end_at_its_failure():
    program = """own = os.getpid()
with background_map(lambda n: (6 // n, os.getpid() != own), [1, 2, 0, 3]) as results: print(list(results))"""
    assert printed(program) == "[(6, True), (3, True)]"


def test_a_process_with_threads_does_not_fork():
    program = """threading.Thread(target=threading.Event().wait, daemon=True).start()
with background_map(str, [1]) as results: print(list(results))"""
    assert printed(program) == "[]"


def test_a_refresh_of_many_files_finds_a_change_in_either_half(tmp_path):
    make(tmp_path, {str(number): "" for number in range(5000)})
    program = """from setupsim.fs.observations import Observations, signature
os.chdir(sys.argv[1])
seen = Observations.none()
seen.signatures.update((str(number), signature(str(number))) for number in range(5000))
for name in "0", "2899", "2900", "4999": os.unlink(name)
print(*sorted(seen.changed()))"""
    assert printed(program, tmp_path) == "0 2899 2900 4999"
