"""The layer between a contract and an engine: what the clauses do, and in which order, is decided here alone.

`lowering` turns a contract into a `Timeline` of rules and state. Two interpreters apply those rules: `backward` for
grids, and `forward` for Monte Carlo. An engine supplies the spots, and the numerics that carry values between dates.
"""
