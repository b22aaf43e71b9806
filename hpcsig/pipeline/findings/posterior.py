"""What the posterior says of the signal and its parameters."""

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.adequacy import pressed_edges
from hpcsig.inference.statistics import quantiles
from hpcsig.job.job import Job
from hpcsig.problem.problem import Problem
from hpcsig.signals.models import Model


def record_posterior(job: Job, problem: Problem, model: Model, samples: Array) -> None:
    """The band of signals that the `samples` (n, d) give, and the prior's edges that they touch."""
    curves = model(
        samples[spread_indices(len(samples), 256 if problem.settings.signal.slow else 2048)]
    )
    band = {name: ("frequency", values) for name, values in quantiles(curves.T).items()}
    job.groups["signal"] = {**job.groups["signal"], **band}
    units = [label["unit"] for label in problem.labels.values()]
    if edges := pressed_edges(samples, problem.parametric()[1], units):
        job.warnings.append(
            f"The posterior presses on the prior's edge at {', '.join(edges)}. There the prior, "
            "and not the data, limits the interval."
        )
