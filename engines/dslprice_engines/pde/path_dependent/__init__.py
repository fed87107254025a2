"""The part of `fd` for contracts with continuous state: a kept value or a path statistic beside the spot.

The state is a second axis with no diffusion. Between dates each of its values has a one-factor equation, and on a date
the rules move the contract along the axis, where it is interpolated (Zvan, Forsyth and Vetzal).

Read on in this order: `coordinates`, `statistics`, `problem`, `domain`, `mesher`, `rollback`, `pricing`.
"""
