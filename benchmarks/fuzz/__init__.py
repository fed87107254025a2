"""Fuzzing: valid texts and books are mutated, and the command must answer each with no traceback and no hang."""
