"""The command, the REPL and the plots. Whatever is slow to import is imported where it is first needed."""

import gc
import sys
from collections.abc import Sequence

from dslprice.cli.exit_codes import INTERRUPTED

_RARE_COLLECTION = (100_000, 50, 100)
"""Thresholds for the garbage collector. Start-up makes many objects that all stay alive, and is 7% faster so."""


def main(arguments: Sequence[str] | None = None) -> None:
    """The entry point of `dslprice`. It exits with the command's code."""
    owns_process = arguments is None
    if owns_process:
        gc.set_threshold(*_RARE_COLLECTION)
    try:
        from dslprice.cli.command import command

        command(arguments, prog_name="dslprice")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        if owns_process:  # It is about to end, and need not look for cycles in all that it made.
            gc.freeze()
