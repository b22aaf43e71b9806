"""What a robust fit found, and what the plain one would have said."""

from typing import Any

from hpcsig.arrays import Array
from hpcsig.inference.summary import intervals
from hpcsig.inference.summary.limits import reported
from hpcsig.job.record import Record
from hpcsig.pipeline.structure import Structure
from hpcsig.problem.problem import Problem

_ROUGH = 0.15  # error in ln Z from the sample of hypotheses, which then moves the intervals too


def record_structure(
    record: Record, structure: Structure, sections: dict[str, Any], group_name: str
) -> None:
    """Put the probability of each kind in `sections`, and the likely kinds' curves in a group."""
    sections["structure"] = {
        "found": list(structure.bands),
        "kinds": structure.kinds,
        "components": structure.processes,
        "hypotheses": structure.hypotheses,
    }
    if structure.bands:
        record.groups[group_name] = {"frequency": ("frequency", structure.frequencies)} | {
            f"{kind}_{name}": ("frequency", values)
            for kind, band in structure.bands.items()
            for name, values in band.items()
        }
    if structure.error > _ROUGH:
        record.warnings.append(
            "A few of the sampled hypotheses carry much of the weight, so the intervals and the "
            "evidence are rough. Raise sampler.hypotheses."
        )


def record_plain(record: Record, problem: Problem, samples: Array) -> None:
    """The signal's parameters in a fit without the processes, from its `samples` (n, d)."""
    samples, _ = reported(problem.parametric()[1], samples, samples[0])
    names = list(problem.labels)[problem.parameters["signal"]]
    record.sections["plain"] = {
        name: intervals.describe(draws)
        | {key: problem.labels[name][key] for key in ("unit", "scale")}
        for name, draws in zip(names, samples.T, strict=False)
    }
