import os
import re
import subprocess
from contextlib import suppress

import pytest

import setupsim
from tests.support.command import CHECKOUT, COMMAND, FOR_UNIX, SAMPLES, cli, process
from tests.support.trees import package

REFUSED = {"-P", "-A", "--force", "-a", "--all-users", "--chain", "--boot"}


def test_every_flag_of_raco_setup_works_or_is_refused_by_name(small, sandbox):
    usage = "\n".join(
        line for line in small.raco_setup("--help").stdout.splitlines() if re.match(r"[ */\\] -[-\w]*\w", line)
    )
    flags = dict(re.findall(r"(?<!\w)(--?[a-zA-Z][-\w]*)( <n>| <file>| <dir>| <mode>)?", usage))
    assert len(flags) > 50
    package(sandbox.sources / "p")
    table = (CHECKOUT / "docs/commands.md").read_text()
    for flag, value in flags.items():
        outcome = cli("plan", *sandbox.where, flag, *["1"] * bool(value))
        assert outcome.status == (2 if flag in REFUSED else 0), flag
        assert (f"{flag} is refused" in outcome.err) == (flag in REFUSED) and re.search(f"`{flag}[` ]", table), flag


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["frobnicate"],
        ["run", "--json"],
        ["plan", "--clea"],
        ["plan", "-j", "0"],
        ["plan", "--from", "absent"],
        ["plan", "../x"],
        ["plan", "--platform", "amiga"],
        ["plan", "--racket", "absent"],
        ["info"],
        ["run", "--from", ".", "--prefix", "."],
        ["run", "--destdir", ""],
    ],
    ids=" ".join,
)
def test_wrong_usage(arguments):
    outcome = cli(*arguments)
    assert outcome.status == 2 and outcome.err.startswith("setupsim: ")


def test_flags_combine_as_in_raco(sandbox):
    package(
        sandbox.sources / "p",
        """(define copy-shared-files '("x")) (define copy-man-pages '("x.1"))""",
        {"x": "", "x.1": ""},
    )

    def kinds(*flags):
        return {action["kind"] for action in sandbox.plan(*flags).actions} - {"stage", "receipt"}

    assert kinds("-nxdKj", "2") == kinds("--only-foreign-libs") == {"shared-file"}
    assert kinds("p", "-F", "-n") == kinds("-Fn", "--", "p") == {"info-domain", "man-page"}
    assert kinds("--only") == set() and kinds("-c") == {"clean"}


def test_no_racket_and_a_broken_racket():
    assert "--from" in cli("plan", "--no-racket").err
    assert "does not run as a Racket" in cli("plan").err


def test_error_files(sandbox, tmp_path):
    package(sandbox.sources / "p", "(")
    sandbox.run("--error-out", "flag")
    package(sandbox.sources / "p")
    assert "earlier run" in sandbox.fail("--error-in", "flag")
    sandbox.run("--error-out", "flag")
    assert not (tmp_path / "flag").exists()


def test_check_exits_with_1_if_anything_would_change(sandbox):
    package(sandbox.sources / "p", '(define install-collection "i.rkt")', {"i.rkt": ""})
    assert cli("plan", *sandbox.where, "--check").status == 1
    sandbox.run()
    assert cli("plan", *sandbox.where, "--check").status == 0


def on_a_terminal(*arguments, **variables):
    ours, theirs = pytest.importorskip("pty", reason="needs a pseudo-terminal", exc_type=ImportError).openpty()
    environment = (
        {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | {"TERM": "xterm"} | variables
    )
    with (
        subprocess.Popen([*COMMAND, *arguments], stdout=theirs, stderr=theirs, env=environment),
        open(ours, "rb", 0) as screen,
    ):
        os.close(theirs)
        output = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := screen.read(4096):
                output += chunk
    return output.decode()


def test_colour_and_progress_only_on_a_terminal(small, tmp_path):
    arguments = "--from", package(tmp_path / "p"), *small.where, "-K"
    assert "\x1b[" in on_a_terminal("plan", *arguments)
    assert "\x1b[" not in on_a_terminal("plan", *arguments, NO_COLOR="1") + process("plan", *arguments).out
    assert "1/1" in on_a_terminal("run", *arguments)


@pytest.mark.parametrize("command", ["plan", "run"])
def test_a_closed_pipe(command, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, command, "--no-racket", *FOR_UNIX, "--from", SAMPLES], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / ".setupsim/user/bin/tone").exists() == (command == "run")


def test_version_help_and_api(tmp_path):
    assert process("--version").out == f"setupsim {setupsim.__version__}\n"
    assert "--from" in cli("--help").out and "--avoid-main" in cli("run", "-h").out
    arguments = "--no-racket", "--from", SAMPLES / "greet"
    plan, result = setupsim.make_plan(*arguments), setupsim.run(*arguments)
    assert (
        plan.ok and result.ok and [a.id for a in result.performed] == [a.id for a in plan.actions if a.status == "run"]
    )
    with pytest.raises(setupsim.UsageError):
        setupsim.make_plan("--nonsense")
    with pytest.raises(setupsim.SetupError, match="no such file"):
        setupsim.read_info(tmp_path)
