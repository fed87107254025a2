"""Every contract, command and piece of Python in the README, the docs and the examples runs."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support import ROOT, run_command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]
PAGES.append(ROOT / "examples" / "README.md")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def name(value):
    return str(value.relative_to(ROOT)) if isinstance(value, Path) else value[:60]


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """A folder like the repository's root, in which a command may write."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.opt")), ids=name)
def test_an_example_prices(example):
    flags = ["--boundary"] if "--boundary" in example.read_text(encoding="utf-8") else []
    code, output = run_command([str(example), *flags])
    assert code == 0, output


@pytest.mark.parametrize(("page", "text"), [(page, text) for page in PAGES for text in blocks(page, "opt")], ids=name)
def test_a_contract_in_the_manual_prices(page, text, workspace):
    code, output = run_command(["-e", text, *(["--boundary"] if "--boundary" in text else [])])
    assert code == 0, output


COMMANDS = [
    (page, command, shown)
    for page in PAGES
    for block in blocks(page, "console")
    for command, shown in re.findall(r"^\$ (dslprice\b.*)\n((?:(?!\$ ).*\n)*)", block.replace("\\\n", ""), re.MULTILINE)
]


@pytest.mark.parametrize(("page", "command", "shown"), COMMANDS, ids=name)
def test_a_command_in_the_manual_runs(page, command, shown, workspace):
    code, output = run_command(shlex.split(command, comments=True)[1:])
    assert code == (1 if ": error: " in shown else 0), output


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_the_python_in_the_manual_runs(page, workspace):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, name(page), "exec"), namespace)
    assert len(namespace) > 2


def anchors(page):
    """The anchors that GitHub gives a page's headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
