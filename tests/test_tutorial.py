"""Follow docs/tutorial.md in an empty folder: write its files, install them, and run its commands."""

import os
import re
import shlex
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


*PARTS, TEST = blocks("python")
MODULE = "\n\n".join(PARTS)


def install(folder, module):
    """Build the tutorial's package with the backend that is already here, which needs no network, and unpack it."""
    (folder / "pyproject.toml").write_text(blocks("toml")[0], encoding="utf-8")
    (folder / "dslprice_lattice.py").write_text(module, encoding="utf-8")
    assert python(folder, "-m", "hatchling", "build", "-t", "wheel").returncode == 0
    with zipfile.ZipFile(next(folder.glob("dist/*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    (folder / "dslprice_lattice.py").unlink()  # Only the installed copy is left to be found.
    (folder / "test_lattice.py").write_text(TEST, encoding="utf-8")
    return folder


def python(folder, *arguments):
    paths = os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": paths, "PYTHONUTF8": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return install(tmp_path_factory.mktemp("dslprice-lattice"), MODULE)


def test_the_tutorials_code_is_the_lattice_plugin():
    assert (ROOT / "plugins" / "dslprice-lattice" / "dslprice_lattice.py").read_text(encoding="utf-8") == MODULE


def test_the_tutorials_commands_find_the_engine_and_agree_with_it(folder):
    lines = [shlex.split(line) for block in blocks("sh") for line in block.splitlines()]
    script = "from dslprice.cli import main; raise SystemExit(main())"
    listing, table = (python(folder, "-c", script, *line[1:]) for line in lines if line[0] == "dslprice")
    assert re.search(r"lattice +numerical +dslprice-lattice", listing.stdout)
    assert (table.returncode, table.stderr) == (0, "")
    assert re.search(r"lattice +4\.4\d", table.stdout)
    assert "2 independent methods agree" in table.stdout


def test_the_tutorials_test_passes(folder):
    done = python(folder, "-m", "pytest")
    assert "1 passed" in done.stdout, done.stdout


def test_the_tutorials_planted_fault_fails_its_test(tmp_path):
    right, wrong = re.search(r"change `(.+?)` in `roll_back` to `(.+?)`", PAGE).groups()
    done = python(install(tmp_path, MODULE.replace(right, wrong)), "-m", "pytest")
    assert done.returncode == 1
    assert "outside its bound" in done.stdout
