"""Semantics: what a syntax tree means, from names and constants up to contracts and trades."""
