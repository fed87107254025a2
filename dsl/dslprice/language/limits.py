"""Limits on input, each well above real use. Past one, the input is refused before anything is allocated."""

NESTING = 100
"""Brackets within brackets, and operations within operations."""
STATEMENT_CHARACTERS = 500_000
SCHEDULE_DATES = 10_000
SWEEP_POINTS = 100_000
"""The combinations of one trade's sweeps."""
SWEPT_DATES = 10_000_000
"""Sweep points times the dates that each holds."""
TRADES = 1_000_000
"""The trades of one contract file or book, counting every sweep point."""
ARRAY_ROWS = 100_000_000
"""The trades that the arrays of one call broadcast to."""
FILE_DATES = 30_000_000
"""The dates that all the trades of one contract file hold, with the entries of its named lists."""
INCLUDED_FILES = 100
"""The files that one contract file includes, directly or not."""
YEARS = 1_000
FILE_BYTES = 100_000_000
UNPACKED_BYTES = 1_000_000_000
"""What a workbook, which is a zip archive, holds once it is unpacked."""
COLUMNS = 1_000
"""The columns of a book."""
FORMULA_TERMS = 2_000
"""Numbers, names and operators in a surface or in a part of a clause, with its `let` names written out."""
