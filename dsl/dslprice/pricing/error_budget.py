"""The steps and safety factors of bumped Greeks. Unless a reason is given, a value is empirical.

A bumped Greek's error has two parts, which are added with no further factor: the truncation error, taken as the gap to
a cruder stencil; and the prices' own errors, times the stencil's weights. A step is a share of the scale on which the
price bends. For the spot that scale is the standard deviation of its logarithm at expiry, σ√T.
"""

STEP_FACTOR = 0.5
STEP_EXPONENT = 0.25
"""The share is STEP_FACTOR × (the price's error over the scale)^STEP_EXPONENT.

The fourth root balances the two parts of gamma's error, which go as step² and as error / step².
"""
LEAST_SHARE = 4e-3
"""Keeps an exact price's rounding from swamping its differences."""
GREATEST_SHARE = 0.15
"""Keeps a noisy price's stencil, which spans four steps, within the scale."""

LEAST_DEVIATION = 1e-3
"""Below this σ√T the steps may straddle a payoff's kink or jump, which no volatility has smoothed."""
UNRESOLVED_DEVIATION = LEAST_DEVIATION / 10
"""Below this σ√T the price may bend within one step, so that no difference can be given a bound."""
GREATEST_DEVIATION = 0.5
"""Keeps the lowest bumped spot well above 0."""
ASSUMED_VOLATILITY = 0.2
"""For a model that names no volatility, and for the steps of one whose volatility is 0."""
LEAST_VOLATILITY_SCALE = 0.01
GREATEST_RATE_SCALE = 0.05
"""The rate's scale is the change that moves the forward by σ√T, up to this."""
SHORTEST_LIFE = 1e-3
LONGEST_LIFE = 10.0
"""In years: T counts as no more than this in a scale, which so stays finite for a perpetual contract."""
STEPS_TO_FIRST_DATE = 5
"""Theta's stencil goes four steps forward, and must stop short of the first date."""
EXACT_KINK_STEP = 1e-4
"""Exact prices show a kink over this share of the usual step, so their Greeks stand until that close to it."""
LEAST_EIGENVALUE = 1e-6
"""Below this a correlation matrix counts as singular, where the price may have no finite slope in the correlation."""
