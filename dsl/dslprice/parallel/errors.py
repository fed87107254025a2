"""The failures of parallel work. They stand apart so that catching them loads nothing else."""


class ClusterError(RuntimeError):
    """The cluster cannot do the work. The message says why, and what to do."""


class UnfitWorker(Exception):
    """This worker cannot give the digits that its caller would. The message completes "the worker …"."""
