"""Importance sampling: `tails` chooses the drifts, and `sampler` applies them and weights the paths."""
