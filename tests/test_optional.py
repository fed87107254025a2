"""A feature whose library is missing says how to install that library."""

import shlex
import sys

from dslprice.optional import install_command


def test_the_command_names_the_running_python_even_with_a_space_in_its_path(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/my tools/bin/python")
    assert shlex.split(install_command("pandas")) == ["/my tools/bin/python", "-m", "pip", "install", "pandas"]
