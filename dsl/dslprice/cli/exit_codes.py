"""The command's exit codes. click gives 2 for wrong usage."""

ALL_PRICED = 0
BAD_INPUT = 1
DOUBTFUL = 3
"""All was priced, but engines disagree or none met the tolerance."""
INTERRUPTED = 130
