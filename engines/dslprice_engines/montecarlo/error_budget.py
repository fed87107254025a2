"""The safety factors in the bounds of `mc`. Those without a derivation are empirical, from the built-in models.

A bound is the sum of the sampling error, the step bias, a floor for outcomes that no path met, and rounding.
"""

# The sampling error.
STANDARD_ERRORS = 3.0
"""A normal mean falls outside so many in under 3 runs in 1,000."""
SCRAMBLES = 32
"""Of Sobol's points. Each gives an estimate of its own, and their spread gives the standard error."""
STUDENT = 1.09
"""That spread is itself uncertain: with 31 degrees of freedom, 3.26 standard errors are as sure as 3 known ones."""
FEWEST_FOR_CONTROLS = 200
"""On fewer paths, fitting the control variates would itself bias the mean and its standard error."""
IMPLAUSIBLE_CONTROL = 4.5
"""Standard errors from 0 at which a control's sample mean shows that it has not been sampled well enough to use."""
HEAVY_VARIANCE = 0.36
"""Past this variance of the log of a payoff, its mean rests on paths too rare to trust a standard error."""
OVERFLOWING_VARIANCE = 600.0
"""Past this one, paths overflow under importance sampling."""
HOPELESS_VARIANCE = 2.0
"""Past this one a payoff is declined, if the model draws its own returns and so allows no importance sampling."""
KEPT_RATIO_VARIANCE = 4.0
"""Past this one a ratio or a product of the spots on several dates is declined: no one drift tames it. Its second
moment then comes from beyond four standard deviations, which the usual paths no longer sample."""
PILOT_STANDARD_ERRORS, PILOT_SLACK = 6.0, 1e-4
"""A pilot's mean spot that is this far short of the forward has missed rare jumps, and is not just unlucky."""
EXPLOSION_MARGIN = 2.0
"""A moment must stay finite for this many lives of the contract: it is huge well before it explodes."""

# The floor: RARE_PATHS times the payoff's size, over the number of paths.
RARE_PATHS = 5
"""An outcome that is expected on this many paths is missed by all of them in under one run in a hundred."""
PAYOFF_DEVIATIONS = 4.0
"""Within so many standard deviations, where all but 1 path in 15,000 stay, an amount counts in full toward the size."""
LEAST_PAYOFF_SIZE = 1e-12
"""As a share of the spot, where no probe finds an amount."""

# The step bias.
STEP_BIAS = 2.0
"""For a bias of first order, the change from steps twice as long is the bias itself. More than that is counted, since
the order is lower where the variance sticks near 0 or an amount jumps."""
FIGURE_STEP_BIAS = 3.0
"""Where close assets meet their barriers in one step, or a figure meets its own on a kink, the order can be ½."""
FEWEST_BIASED_STEPS, FEWEST_BRIDGED_STEPS = 32, 64
"""From so many steps on, the bias shrinks steadily. A barrier or an extreme takes longer to get there."""
MOST_STEP_VARIANCE = 0.25
"""What a continuous statistic does within a step is not simulated, and must stay light-tailed."""
CORRIDOR_STEPS = 32
"""With a variance of width²/32 in a step, fewer than one path in a million meets both of two barriers in it."""
CORRIDOR_LIFE, REFILLED_CORRIDOR_LIFE = 5, 20
"""The variance, in squared widths, over which a corridor gets short steps. By 5 the probability of having stayed
inside is below 1e-10, unless paths enter late from another regime."""
FINE_STEPS = 1024
"""More steps leave so few paths that the noise dwarfs the bias. They are not halved, nor is a Greek's bias measured."""
TOO_FEW_STEPS = 1.5
"""Steps that are this many times too long for the bias to shrink steadily are compared with shorter ones too."""

# A local variance.
LOCAL_STEP_BIAS = 3.0
"""Where the volatility jumps with the spot the bias is of order ½, and so 2.4 times the change from longer steps."""
LOCAL_STEP_VARIANCE = 0.01
"""Of the log of the spot in one step, along the forward. Toward 0 it can be far more."""
USUAL_ROUGHNESS, MOST_ROUGHNESS = 0.02, 0.1
MOST_LOCAL_STEPS = 512
"""The *roughness* is the mean relative gap between the variance and its mean over a step's reach. Steps are shortened
until it is within the first share. If at the most steps it is not within the second, the trade is declined."""
ROUGHNESS_DECAY, HIDDEN_ROUGHNESS = 1.8, 3e-4
"""Steps four times shorter divide the roughness by 2 at a jump, and by more elsewhere. What is left beyond that is of
features narrower than a step. Steps of two sizes miss those alike, so they must be negligible beside the noise."""
TAIL_DEVIATIONS = 5.5
"""Beyond these lies under 2e-8 of the mean of a tamed payoff, which is less than the floor at the most paths."""
UNTAMED_EXPONENT = 2.0
"""A weighted power of the spot may be e to this times greater on remote paths than on usual ones."""

# The dual upper bound. It has the same sampling error, step bias and floor, and an allowance for `anytime` rights.
NESTED_DEVIATIONS = 5.2
"""The nested quadrature spans so many each way, beyond the centre of the spot's own weight. It leaves out 2e-7."""
WAITING_LOSS = 1.15
"""The loss from waiting for a step's end is the greatest that sampled paths show, and the greatest of all is a little
more. It is charged for a whole step, where a holder on average waits for half of one."""
WAITING_DEVIATIONS = 2.2
"""The loss is the greatest within so many of a step's deviations, and its drift, of where the step ends. That takes in
97% of the spots at which the holder would have stopped, and `WAITING_LOSS` makes up for the rest."""
SPIKE = 0.01
"""A stop amount that rises between neighbouring paths by this share of itself and the payoff's size gets no bound."""

# Rounding, as a share of the value.
ROUNDING = 1e-14
"""Of one step along a path, or of one scenario in a difference."""
KNOWN_VALUE_ROUNDING = 1e-15
"""Of a value that needs no paths."""

# The Greeks. A Greek's *gap* is its change under a cruder stencil.
GAP = 1.5
"""At second order the error is a third of the gap; beside a kink, up to all of it."""
GAP_NOISE = 1 / 3
"""The gap's standard error counts by the share of the gap that is error at second order."""
KINK_FROM_GAMMA_GAP = 1.5
KINK_FROM_DELTA_GAP = 3.0
"""Let the slope change by J at u bumps from the spot, u < 1. Delta is then off by J(1 − u)/2 with a gap of Ju/4, and
gamma by J(1 − u)/bump with a gap of J|2 − 3u|/(4·bump). Each gap vanishes somewhere, but never both at once."""
UNBOUNDED_GAMMA = 0.5
"""If a kink accounts for this share of gamma it lies within the bumps, and gamma is given with no bound."""
