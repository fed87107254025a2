"""A report as lines and tables for people to read, in a terminal or in a notebook."""
