"""Fit a model's unknown parameters to market quotes."""
