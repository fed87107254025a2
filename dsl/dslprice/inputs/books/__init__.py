"""Books: a trade a row, from CSV, a workbook, records or a pandas frame. `reading` is the way in.

`delimited`, `workbook` and `records` each make a `Table`. `normalising` says once what its `columns` are for, and
rewrites a desk's in our own terms (`chains`, `headings`, `words`, `symbols`, `holdings`, `remarks`). `cells` reads
values as people spell them (`numbers`, `dates`, `clock`, `quotes`), and `plans` and `rows` make a row's
trades. `blocks` keeps a large book's plain rows as columns, and `book` puts all in order. `option_quotes` reads a
table as quotes to fit a model to.
"""
