"""The grid in the spot and a square-root variance."""
