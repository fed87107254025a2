"""Caches and the history go to the user's own folders, and never under the current one."""

import pwd

import pytest
from prompt_toolkit.history import InMemoryHistory

from dslprice.cli.repl import prompt
from dslprice.folders import user_folder
from dslprice.language.syntax import parser


@pytest.fixture
def homeless(monkeypatch, tmp_path):
    """As in a container that is run under a bare user id."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    for name in ("HOME", "XDG_CACHE_HOME", "XDG_STATE_HOME"):
        monkeypatch.delenv(name, raising=False)


def test_with_no_home_nothing_is_kept(homeless, tmp_path):
    assert parser._cache_file() is False
    assert isinstance(prompt._history(), InMemoryHistory)
    assert not list(tmp_path.iterdir())


def test_the_variable_counts_only_if_it_is_an_absolute_path(homeless, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert user_folder("XDG_CACHE_HOME", "~/.cache") == str(tmp_path / "home/.cache/dslprice")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "absolute"))
    assert user_folder("XDG_CACHE_HOME", "~/.cache") == str(tmp_path / "absolute/dslprice")
