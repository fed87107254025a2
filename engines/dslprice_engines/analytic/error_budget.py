"""The safety factors in the bounds of `closed-form`. Those without a derivation are empirical.

Most formulas need none: they run on `Rounded` numbers, which bound their own rounding.
"""

from dslprice_engines.numerics.rounded import UNIT

KNOWN_VALUE_ROUNDING = 8 * UNIT
"""Of a contract that is settled today, as a share of the spot plus the price."""

# The European on plain floats, in unit roundoffs. *Logs* are |log(S/K)| + |rT| + |DT|.
LEG_ROUNDINGS = 12
"""In the asset's leg and in the cash's, as a share of each: two exponentials, erfc and some products."""
GREEK_ROUNDINGS = 16
"""The same in a term of a Greek, which has a few more products."""
ROUNDINGS_PER_LOG = 3
"""An exponential turns the absolute error of its argument into a relative one."""
D_ROUNDINGS = 8
"""In d₁ and d₂ apart, as a share of |d₁| + σ√T. What they share moves both legs alike, and cancels in the price."""
SHARED_D_ROUNDINGS_PER_LOG = 4
SHARED_D_ROUNDINGS = 6
"""What they share does count in a Greek: these multiples of the logs over σ√T, and of |d₁| + σ√T."""
LARGEST_D = 40.0
"""Beyond this the normal density and tail underflow."""
UNDERFLOW = 1e-300
"""What underflow can lose, as a share of the amounts."""

# The European in arrays has the same parts, from functions that vectorise and round a little more.
ARRAY_LEG_ROUNDINGS = 24
"""In place of `LEG_ROUNDINGS`: 14 in the normal distribution, 4 in the exponential, and the products."""
ARRAY_GREEK_ROUNDINGS = 28
LEAST_DEVIATION = 1e-12
"""Below this σ√T a European is left to the formula that allows for no variance at all."""
LARGEST_LOGS = 300
"""Beyond these logs a product of two exponentials may leave the range of floats."""
ARRAY_ROUNDING = 1e-11
"""A digital or a barrier whose rounding passes this share of the spot plus the price leaves the arrays."""

# A European's implied volatility.
PRESENT_VALUE_ROUNDINGS = 6
"""In a discounted spot or strike, besides the logs: 4 in the exponential, a product and a difference."""
IMPLIED_SAFETY = 2
"""The error, as a multiple of the doubt in the price over vega. It covers the change of vega across that range."""
IMPLIED_DOUBT = 0.25
"""That holds while the doubt is under this share of the quote's distance from the nearer limit of the price."""
LEAST_TIME_VALUE = 1e-280
"""As a share of the greater leg. Below it the normal tails near underflow, and the quote counts as intrinsic value."""

# The series for two barriers.
FARTHEST_IMAGE = 10
"""Images more deviations away than this weigh under e⁻⁵⁰ each."""
NARROW_CORRIDOR = 3.25
"""Once the deviation is this many widths of the corridor, the chance of having stayed inside is under 1e-22."""
SERIES_REMAINDER = 1e-19
"""What those two truncations can leave out, as a share of the amounts at stake."""

# Series in ε of Mills' ratio, which replace a difference that cancels or has no real form.
SERIES_TERMS = 24
"""Within the ranges below, this many terms leave less than rounding."""
SERIES_TERMS_PER_SQUARE = 8
"""The further terms for each unit of |ε²|, which a negative rate can make large in a rebate."""
REBATE_SERIES_RANGE = 0.01
"""A rebate takes the series where ε² is below this."""
LOOKBACK_SERIES_RANGE = 0.25
"""A lookback takes it where |ε|, times the rate at which Mills' ratio grows, is below this."""

# A constant elasticity of variance. The *skew* is (1 − β) times the deviation of the log of the spot.
CHI_SQUARE_ROUNDINGS = 32
"""In a probability, for each unit of (1 + deviation)/|skew|: the series has about so many terms, and is as sensitive to
the rounding of its arguments."""
CEV_INPUT_ROUNDINGS = 8
"""In the forward and in the deviation, for each unit of the logs that go into them."""
LEAST_CEV_SKEW = 1e-3
"""Below this the price is interpolated in the skew, which loses less than the series would."""
INTERPOLATED_ROUNDING = 2.0
"""Between the middle three of seven even nodes, the weights' sizes sum to less than this."""
LOST_CEV_DIGITS = 1e-7
"""A price with a greater error, as a share of the forward or of a digital's cash, is declined."""

# Several assets.
RAINBOW_ROUNDINGS = 32
"""In a forward times a probability, for each unit of the logs that go into them; and in a sum of covariances."""

# Zero volatility.
PATH_ROUNDINGS = 8
PATH_ROUNDINGS_PER_LOG = 4
"""The unit roundoffs in the path: these, these for each unit of log growth, and one for each dividend and fixing."""
PAYMENTS_PER_ROUNDING = 8
"""A sum of this many payments is rounded by as much as the path is."""
FLOW_ROUNDINGS = 8
"""The rounding of the running costs' integral, as a multiple of the path's."""
QUADRATURE_SAFETY = 2
"""The error of that integral, as a multiple of its change from a Gauss rule of lower order."""
SETTLED_PERPETUAL = 1e-9
"""Halving the horizon may move a perpetual contract's value by this share of the spot. More, and it is declined."""

# Approximations to a boundary, in multiples of the strike.
BOUNDARY_TOLERANCE = 1e-7
LOST_BOUNDARY = 1e-3
"""An inversion with a greater error than this is declined."""
