"""The user's own folders, for caches and the prompt's history."""

import os


def user_folder(variable: str, default: str) -> str | None:
    """The folder `dslprice` under an XDG variable, or else under its default. `None` if it cannot be written.

    A relative path is never used. With no home "~" is one, and files under the current folder may be anyone's.
    """
    base = next(filter(os.path.isabs, (os.environ.get(variable, ""), os.path.expanduser(default))), None)
    if base is None:
        return None
    folder = os.path.join(base, "dslprice")
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
