"""Reading files has moved to `dslprice.language.files`."""

from dslprice.language.files import STANDARD_INPUT, ZIP_MARK, decode, name_of, read_bytes, refused

__all__ = ["STANDARD_INPUT", "ZIP_MARK", "decode", "name_of", "read_bytes", "refused"]
