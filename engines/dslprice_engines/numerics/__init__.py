"""Numerics with no finance in them, which several engines share."""
