"""The documentation's examples work, and its references lead somewhere."""

import re
import shutil
import subprocess

import pytest

from tests.conftest import require_packages
from tests.support.command import CHECKOUT, SAMPLES, needs, process
from tests.support.guides import code_blocks, follow, matches
from tests.support.trees import make

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def test_the_installation_guide(core, tmp_path):
    (tmp_path / "reader").mkdir()
    follow(code_blocks(CHECKOUT / "docs/installation-guide.md"), core, tmp_path / "reader")


@pytest.mark.parametrize(
    "guide", ["author-guide.md", "doit-guide.md", pytest.param("setup-actions.md", marks=needs("readelf", "strings"))]
)
def test_the_guides_to_building(full, tmp_path, guide):
    require_packages("racket-doc")  # which the samples depend on
    follow(code_blocks(CHECKOUT / "docs" / guide), full, tmp_path)


@pytest.mark.host_dependent
@pytest.mark.usefixtures("view")
@pytest.mark.parametrize("guide", ["dry-run-guide.md", "installer-guide.md"])
def test_the_guides_that_rehearse(full, tmp_path, guide):
    require_packages("racket-doc")
    follow(code_blocks(CHECKOUT / "docs" / guide), full, tmp_path)


def test_shown_output_must_be_the_real_output():
    assert matches("a\n...\nd in 0.10s\n", "a\nb\nc\nd in 2.50s\n")
    assert not matches("a\n", "a\nb\n") and not matches("", "a\n") and not matches("a\n...\nd\n", "a\nb\n")


@needs("chromium")
def test_the_picture_can_be_made(tmp_path):
    subprocess.run([CHECKOUT / "docs/make-picture", tmp_path / "plan.png"], check=True)
    header = slice(24)  # which has the width and the height
    assert (tmp_path / "plan.png").read_bytes()[header] == (CHECKOUT / "docs/plan.png").read_bytes()[header]


def test_the_readme_lists_each_page_once():
    listing = (CHECKOUT / "README.md").read_text().partition("## Documentation")[2]
    assert sorted(re.findall(r"\(docs/(.*?)\)", listing)) == sorted(page.name for page in PAGES[1:])


def test_no_link_is_dead():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"


def quoted_in_docs(pattern):
    return {name for page in PAGES for name in re.findall(f"`({pattern})`", page.read_text())}


def test_the_files_that_the_docs_name_exist():
    """Those with a folder and a source's suffix, and the folders of the source and the tests."""
    named = quoted_in_docs(r"[\w/-]+\.py|(?:racket/drivers|tests|setupsim)/[\w/.-]*")
    named |= set(re.findall(r"`([a-z/]+/)`", (CHECKOUT / "docs/design.md").read_text()))
    places = CHECKOUT, *(init.parent for init in CHECKOUT.glob("setupsim/**/__init__.py"))
    assert len(named) > 40 and [name for name in named if not any((place / name).exists() for place in places)] == []


def test_the_flags_that_the_docs_name_exist():
    grammar = (CHECKOUT / "setupsim/frontends/arguments/grammar.py").read_text()
    named = {flag for text in quoted_in_docs("[^`\n]+") for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)}
    others = {
        "--auto",
        "--continue",
        "--dry-run",
        "--status",
        "--no-setup",
        "--skip-installed",
        "--direct",
        "--errortrace",
        "--place",
        "--privileged",
        "--process",
        "--remove",
        "--thorough",
    }  # of other programs, and of the tests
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
        ("plan/steps.py", "def plan_steps", "from setupsim.steps.greeting.step import plan_greeting\n"),
        ("plan/steps.py", "return *results", f"{call}\n    "),
        ("core/actions.py", '"extra-doc"', '"greeting", '),
    ):
        make(source, {file: (source / file).read_text().replace(before, added + before)})
    where = "--no-racket", "--from", SAMPLES / "greet"
    assert "Greetings" in process("plan", *where).out and process("run", *where).status == 0
    assert (tmp_path / ".setupsim/user/share/hello").read_text() == "Hello"
    assert process("plan", "--check", *where).status == 0
