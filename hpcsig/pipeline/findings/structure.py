"""What a robust fit found, and what the plain one would have said."""

from itertools import compress
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.processes import structure
from hpcsig.inference.processes.covariances import KINDS
from hpcsig.inference.summary import intervals
from hpcsig.inference.summary.limits import reported
from hpcsig.job.job import Job
from hpcsig.pipeline.reduced import Reduced
from hpcsig.problem.problem import Problem
from hpcsig.streams import Purpose, stream

_OUTPUTS = 512  # posterior draws, over which each hypothesis's probability is averaged
_ROUGH = 0.15  # error in ln Z from the sample of hypotheses, which then moves the intervals too


def record_structure(
    job: Job,
    reduced: Reduced,
    outputs: Array | None,
    sections: dict[str, Any],
    group_name: str = "structure",
) -> None:
    """The probability of each kind of structure, and the look of those that are likely."""
    if (averaging := reduced.averaging) is None or outputs is None:
        return
    outputs = outputs[spread_indices(len(outputs), _OUTPUTS)]
    shares, library = averaging.likelihood.shares(outputs), averaging.whitened.library
    of_kinds, of_each = structure.probabilities(averaging, shares.mean(axis=1))
    processes = reduced.trained.systematics.processes
    allowed = {process.kind for process in processes.values()}
    kinds: dict[str, dict[str, Any]] = {
        kind: {"probability": p}
        for kind, p in zip(KINDS, of_kinds[:-1], strict=True)
        if kind in allowed
    }
    group: dict[str, Any] = {"frequency": ("frequency", reduced.trained.problem.frequencies)}
    if likely := list(compress(KINDS, structure.announced(of_kinds))):
        rng = stream(reduced.seed, Purpose.HYPOTHESES, 1)
        parts = structure.draw_parts(averaging, outputs, shares, rng)
        for kind in likely:
            curves = structure.summed(parts[kind])
            row = int(np.abs(curves.mean(axis=0)).max(axis=1).argmax())
            kinds[kind] |= structure.describe(kind, parts[kind], library)
            kinds[kind]["shown_spectrum"] = library.spectra[row]
            band = intervals.quantiles(curves[:, row].T)
            group |= {f"{kind}_{name}": ("frequency", values) for name, values in band.items()}
        job.groups[group_name] = group
    sections["structure"] = {
        "found": likely,
        "kinds": kinds,
        "components": dict(zip(processes, of_each, strict=True)),
        "hypotheses": len(shares),
    }
    if averaging.error(outputs) > _ROUGH:
        job.warnings.append(
            "A few of the sampled hypotheses carry much of the weight, so the intervals and the "
            "evidence are rough. Raise sampler.hypotheses."
        )


def record_plain(job: Job, problem: Problem, samples: Array) -> None:
    """The signal's parameters in a fit without the processes, from its `samples` (n, d)."""
    samples, _ = reported(problem.parametric()[1], samples, samples[0])
    names = list(problem.labels)[problem.parameters["signal"]]
    job.sections["plain"] = {
        name: intervals.describe(draws)
        | {key: problem.labels[name][key] for key in ("unit", "scale")}
        for name, draws in zip(names, samples.T, strict=False)
    }
