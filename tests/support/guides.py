"""Following a page of the docs in one shell, as a reader would.

- A `python` or `racket` block whose first line is a comment with a file's name is saved as that file.
- One that begins `;; In FILE:` quotes a sample, which must have each of its lines.
- Each command of an `sh` block must succeed. So must the `setupsim` commands of a `yaml` block.
- A `console` block has commands after `$ `, each followed by exactly what it prints. A line `...` stands for any lines.
  A command may fail only if its output shows an error, or if `echo $?` comes next.
"""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from typing import NamedTuple

from tests.support.command import CHECKOUT, SAMPLES

READERS_FOLDER = "/home/you"


class Step(NamedTuple):
    command: str
    shown: str | None = None  # None if the page does not show the output


def code_blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)


def console_steps(text):
    parts = re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE)
    return [Step(command, shown) for command, shown in parts]


def steps_of(language, text):
    first_line, _, rest = text.partition("\n")
    if language == "console":
        return console_steps(text)
    if language == "sh":
        return [Step(f"set -e\n{text}set +e")]
    if language == "yaml":
        return [Step(command) for command in re.findall(r"- run: (setupsim .*)", text)]
    if quoted := re.fullmatch(r";; In (\S+):", first_line):
        sample = (CHECKOUT / quoted[1]).read_text().splitlines()
        assert [line for line in rest.splitlines() if line and line not in sample] == []
        return []
    if language in ("python", "racket"):
        file = first_line.split()[1]
        return [Step(f"mkdir -p {os.path.dirname(file) or '.'} && printf %s {shlex.quote(text)} > {file}")]
    return []


def play(steps, folder, environment):
    """Return the exit status and the output of each step that was reached."""
    logs = folder / ".logs"
    logs.mkdir()
    script = "".join(
        f"{{ {step.command}\n}} > {logs}/{number} 2>&1\n"
        f"status=$?; echo $status > {logs}/{number}.status; (exit $status)\n"
        for number, step in enumerate(steps)
    )
    subprocess.run(["sh", "-c", script], cwd=folder, env=environment, stdin=subprocess.DEVNULL)
    results = []
    for log in (logs / str(number) for number in range(len(steps))):
        if log.exists():
            status = log.with_suffix(".status")
            output = log.read_text().replace(str(folder), READERS_FOLDER)
            results.append((int(status.read_text()) if status.exists() else 1, output))
    return results


def matches(shown, output):
    """Times may differ."""
    shown, output = (re.sub(r"\d+\.\d+ ?s\b", "TIME", text) for text in (shown, output))
    lines = (r"(?:.*\n)*" if line.strip() == "..." else re.escape(line) for line in shown.splitlines(keepends=True))
    return re.fullmatch("".join(lines), output) is not None


def reader_environment(racket, folder):
    """Make `folder` look like a clone, and return the variables of a reader who has activated its `.venv`."""
    shutil.copytree(SAMPLES, folder / SAMPLES.name, dirs_exist_ok=True)
    path = os.pathsep.join([str(racket.racket.parent), sysconfig.get_path("scripts"), os.environ["PATH"]])
    return racket.environment | {"PATH": path, "PYTEST_ADDOPTS": f"--basetemp={folder}/.pytest"}


def follow(blocks, racket, folder):
    """Check every step, and return all that was printed."""
    steps = [step for language, text in blocks for step in steps_of(language, text)]
    results = play(steps, folder, reader_environment(racket, folder))
    following = [step.command for step in steps[1:]] + [""]
    for step, next_command, (status, output) in zip(steps, following, results, strict=False):
        may_fail = next_command == "echo $?" or "error" in (step.shown or "")
        assert status == 0 or may_fail, f"{step.command}\n{output}"
        assert step.shown is None or matches(step.shown, output), f"{step.command}\n{output}"
    assert len(results) == len(steps) >= 4
    return "".join(output for _, output in results)
