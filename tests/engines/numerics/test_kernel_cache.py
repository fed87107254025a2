"""Kernels are read back from disk, and never as they were before a change."""

import errno
import importlib
import pwd
import sys
from pathlib import Path

import numba
import pytest
from numba.core.compiler import CompileResult

from dslprice_engines.numerics import kernel_cache, source_stamp

SOURCES = {
    "desk/__init__.py": "",
    "desk/base.py": "UNITS = 1",
    "desk/constants.py": "from .base import UNITS\nSCALED = 1 * UNITS",
    "desk/table.py": "TENS = 10",
    "desk/unrelated.py": "NOTHING = 1",
    "desk/helpers.py": """from dslprice_engines.numerics.jit import inlined
@inlined
def hundreds():
    return 100""",
    "desk/intrinsics.py": """from numba import extending, types
@extending.intrinsic
def thousands(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 1000)""",
    "elsewhere.py": "MYRIADS = 10000",
    "desk/kernels.py": """from desk import table
from desk.constants import SCALED
from desk.helpers import hundreds
from desk.intrinsics import thousands
from dslprice_engines.numerics.jit import kernel
from elsewhere import MYRIADS
@kernel
def total(x):
    return x + SCALED + table.TENS + hundreds() + thousands() + MYRIADS""",
}


class Project:
    """A package of kernels, which each `run` loads afresh."""

    def __init__(self, root):
        self.root = root
        (root / "desk").mkdir(parents=True)
        for name, text in SOURCES.items():
            (root / name).write_text(text)

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] in ("desk", "elsewhere")]:
            del sys.modules[name]
        for cached in (source_stamp.source_stamp, source_stamp._source, kernel_cache._folder):
            cached.cache_clear()

    def run(self, x=0):
        self.forget()
        total = importlib.import_module("desk.kernels").total
        return total(x), "read" if total.stats.cache_hits else "compiled"

    def edit(self, name):
        (self.root / name).write_text(SOURCES[name].replace(" 1", " 2"))

    def files(self):
        return list(self.root.parent.rglob("kernels.total.*.kernel"))


@pytest.fixture
def project(tmp_path, monkeypatch):
    project = Project(tmp_path / "project")
    monkeypatch.syspath_prepend(project.root)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield project
    project.forget()


def test_the_installed_numba_still_lets_each_signature_be_read_back(project):
    assert [project.run(0), project.run(0.5)] == [(11111, "compiled"), (11111.5, "compiled")]
    project.edit("desk/unrelated.py")
    assert [project.run(0), project.run(0.5)] == [(11111, "read"), (11111.5, "read")]


@pytest.mark.parametrize(
    ("edited", "total"),
    [
        ("desk/base.py", 11112),
        ("desk/table.py", 11121),
        ("desk/helpers.py", 11211),
        ("desk/intrinsics.py", 12111),
        ("elsewhere.py", 21111),
    ],
)
def test_a_change_in_anything_imported_is_compiled_and_the_old_code_removed(project, edited, total):
    project.run()
    project.edit(edited)
    assert project.run() == (total, "compiled")
    assert len(project.files()) == 1


def test_a_failed_write_does_not_bring_back_the_previous_code(project, monkeypatch):
    def full_disk(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    project.run()
    project.edit("desk/base.py")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full_disk)
        assert project.run() == (11112, "compiled")
    assert not list(project.root.rglob("*.part"))
    assert project.run() == (11112, "compiled")


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:500] + bytes(99) + content[599:]])
def test_a_damaged_file_is_compiled_again(project, damage):
    project.run()
    (file,) = project.files()
    file.write_bytes(damage(file.read_bytes()))
    assert [project.run(), project.run()] == [(11111, "compiled"), (11111, "read")]


@pytest.mark.parametrize("private", ["_reduce", "_rebuild"])
def test_a_numba_that_has_changed_compiles_in_each_run(project, monkeypatch, private):
    monkeypatch.delattr(CompileResult, private)
    assert [project.run(), project.run()] == [(11111, "compiled")] * 2


def test_a_package_that_cannot_be_written_uses_the_home_and_never_the_current_folder(project, monkeypatch, tmp_path):
    (project.root / "desk/__pycache__").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("HOME", raising=False)
    assert project.run() == (11111, "compiled")
    assert list(tmp_path.iterdir()) == [project.root]
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert [project.run(), project.run()] == [(11111, "compiled"), (11111, "read")]
    assert project.files()[0].is_relative_to(tmp_path / "home/.cache/dslprice")
