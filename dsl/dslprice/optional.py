"""How to install a library that only some features need."""

import os
import shlex
import subprocess
import sys


def install_command(package: str) -> str:
    """The shell command that installs `package` for the running Python. A bare `pip` may belong to another."""
    words = [sys.executable or "python", "-m", "pip", "install", package]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
