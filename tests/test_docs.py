"""The documentation's examples work, and its references lead somewhere."""

import os
import re
import shutil
import subprocess
import sysconfig

import pytest

from tests.conftest import require_packages
from tests.support.command import CHECKOUT, SAMPLES, process
from tests.support.trees import make

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def follow(guide, racket, tmp_path):
    """Python blocks begin with the name of their file. Shell blocks are run."""
    shutil.copytree(SAMPLES / "greet", tmp_path / "greet")
    path = os.pathsep.join([str(racket.racket.parent), sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = racket.environment | {"PATH": path, "PYTEST_ADDOPTS": f"--basetemp={tmp_path}/base"}
    blocks = re.findall(r"```(\w+)\n(.*?)```", (CHECKOUT / "docs" / guide).read_text(), re.DOTALL)
    for language, text in blocks:
        if language == "python":
            make(tmp_path, {text.split()[1]: text})
        else:
            if language == "yaml":
                text = "\n".join(re.findall(r"- run: (setupsim .*)", text))
            done = subprocess.run(["sh", "-ec", text], env=environment, capture_output=True, text=True)
            assert done.returncode == 0, text + done.stdout + done.stderr
    assert len(blocks) >= 4


def test_the_installation_guide(core, tmp_path):
    follow("installation-guide.md", core, tmp_path)


@pytest.mark.parametrize("guide", ["author-guide.md", "doit-guide.md"])
def test_the_other_guides(full, tmp_path, guide):
    require_packages("racket-doc")  # which the sample depends on
    follow(guide, full, tmp_path)


def test_links_and_named_tests_exist():
    tests = "".join(path.read_text() for path in CHECKOUT.glob("tests/**/test_*.py"))
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text()):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings], target
        assert [name for name in re.findall(r"`(test_\w+)`", page.read_text()) if f"def {name}(" not in tests] == []


def quoted_in_docs(pattern):
    return {name for page in PAGES for name in re.findall(f"`({pattern})`", page.read_text())}


def test_the_files_that_the_docs_name_exist():
    """Those with a folder and a source's suffix, and the folders of the source and the tests."""
    named = quoted_in_docs(r"[\w/-]+\.py|(?:racket/drivers|tests|setupsim)/[\w/.-]*")
    named |= set(re.findall(r"`([a-z/]+/)`", (CHECKOUT / "docs/design.md").read_text().partition("## Stored")[0]))
    places = CHECKOUT, *(init.parent for init in CHECKOUT.glob("setupsim/**/__init__.py"))
    assert len(named) > 50 and [name for name in named if not any((place / name).exists() for place in places)] == []


def test_the_flags_that_the_docs_name_exist():
    grammar = (CHECKOUT / "setupsim/frontends/arguments/grammar.py").read_text()
    named = {flag for text in quoted_in_docs("[^`\n]+") for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)}
    others = {
        "--continue",
        "--dry-run",
        "--status",
        "--no-setup",
        "--skip-installed",
        "--direct",
        "--errortrace",
        "--place",
        "--thorough",
    }  # raco's, doit's and the tests'
    assert len(named) > 60 and [flag for flag in named - others if not re.search(rf'[" ]{flag}[" ]', grammar)] == []


def test_the_codes_that_the_docs_name_exist():
    source = "".join(path.read_text() for path in CHECKOUT.glob("setupsim/**/*.py"))
    codes = re.findall(r"^\| `([a-z-]+)` \|", (CHECKOUT / "docs/diagnostics.md").read_text(), re.MULTILINE)
    codes += [code for page in PAGES for code in re.findall(r"(?:error|warning): .* \[([a-z-]+)\]", page.read_text())]
    assert len(codes) > 50 and [code for code in codes if f'"{code}"' not in source] == []


def test_the_designs_step_works_when_added_as_it_says(tmp_path):
    design = (CHECKOUT / "docs/design.md").read_text()
    step, call = re.search(r"```python\n(.*?)```\n\nThen .*? add `(.*?)`", design, re.DOTALL).groups()
    source = shutil.copytree(CHECKOUT / "setupsim", tmp_path / "setupsim")
    make(tmp_path, {step.split()[1]: step})
    for file, before, added in (
        ("plan/steps.py", "def plan_steps", "from setupsim.steps.greeting import plan_greeting\n"),
        ("plan/steps.py", "return *results", f"{call}\n    "),
        ("core/actions.py", '"extra-doc"', '"greeting", '),
    ):
        make(source, {file: (source / file).read_text().replace(before, added + before)})
    where = "--no-racket", "--from", SAMPLES / "greet"
    assert "Greetings" in process("plan", *where).out and process("run", *where).status == 0
    assert (tmp_path / ".setupsim/user/share/hello").read_text() == "Hello"
    assert process("plan", "--check", *where).status == 0
