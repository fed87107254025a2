"""Fit a model's unknown parameters to market quotes. `calibration` is the way in.

`parity` finds what moves the forward, `smile` turns the quotes into European Black volatilities (`american` takes out
the early exercise premium), and `parametric` or `local_volatility` fits the rest. `unknowns` maps a vector to a model,
`vanillas` prices the quoted options, and `least_squares` knows no finance.
"""
