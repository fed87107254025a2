"""Inputs other than a text in hand: files, and books with a trade in each row. `reading` is the way in."""
