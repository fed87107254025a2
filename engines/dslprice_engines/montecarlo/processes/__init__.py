"""Stochastic processes: how each ability of a model moves the spot over one step."""
