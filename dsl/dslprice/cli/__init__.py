"""The command, the REPL and the plots. Whatever is slow to import is imported where it is first needed."""

import gc
import sys
from collections.abc import Sequence

from dslprice.cli.exit_codes import INTERRUPTED


def main(arguments: Sequence[str] | None = None) -> None:
    """The entry point of `dslprice`. It exits with the command's code."""
    from dslprice.garbage_collection import rare_collection

    try:
        with rare_collection():
            from dslprice.cli.command import command

            command(arguments, prog_name="dslprice")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        if arguments is None:  # The process is about to end, and need not look for cycles in all that it made.
            gc.freeze()
