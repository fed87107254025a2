"""Stochastic processes: one for each ability of a model, which says how the spot moves over a step."""
