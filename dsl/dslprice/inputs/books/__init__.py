"""Books: a trade a row, from CSV, a workbook, records or a pandas frame. `reading` is the way in.

`delimited`, `workbook` and `records` each make a `Table`. `header` and `columns` say what its columns are for,
`cells` reads values as people spell them (`numbers`, `dates`, `clock`), and `plans` and `rows` make the trades.
"""
