"""Monte Carlo: every contract with an expiry, under any model that can be simulated.

From the top down:

- `engine`, `pricing`: what is accepted; rounds of sampling, and the bound, whose factors are in `error_budget`.
- `greeks`, `bumps`, `step_bias`: differences of estimators on common random numbers.
- `simulation`, `sampling`: estimators and their samples; blocks, threads and moments.
- `path_pricer`, `control_variates`, `conditioning`: one path's value under an exercise policy, and its controls.
- `exercise/`, `regressors`: the policy, the regression, and Longstaff and Schwartz's fit.
- `dual_bound`, `induction/`: the dual bound and the greedy policy.
- `cash_flows`, `scenarios`, `touches`: the timeline's rules along the paths.
- `paths`, `bridge`, `joint_bridge`, `displaced`, `path_statistics`, `importance_sampling/`: the path generator.
- `problem`, `timelines`, `discretisation`: the trade as `mc` sees it, and the choice of its time grid.
- `processes/`: one process for each ability of a model, and one that joins several.
- `time_grid`, `random_numbers`, `quasi_random`, `vm/`: steps, the numbering of draws, and the tracer and interpreter.

A new kind of model takes a `Process` in a file of its own, a line in `processes/selection.py`, and its ability in
`engine.py`. A process may have any number of Brownian drivers, and coefficients that depend on the spot.
"""

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.montecarlo.engine import MonteCarlo


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [MonteCarlo()]
