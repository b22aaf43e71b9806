"""What the processes of a fit have found in the data."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.processes import structure
from hpcsig.inference.processes.covariances import KINDS
from hpcsig.inference.summary import intervals
from hpcsig.pipeline.fit import Findings
from hpcsig.pipeline.reduced import ReducedPart
from hpcsig.problem.datasets import Part
from hpcsig.streams import Purpose, stream

_OUTPUTS = 512  # posterior draws, over which each hypothesis's probability is averaged


@dataclass(frozen=True)
class Structure:
    """What was found in one part.

    Attributes
    ----------
    kinds
        For each kind that its processes allow: the probability, and if that is high, its look.
    bands
        For each likely kind: quantiles of its curve at the `frequencies`, where it is largest.
    processes
        The probability of each, by name.
    hypotheses, error
        How many were averaged over, and the error in ln Z from their choice.
    """

    kinds: dict[str, dict[str, Any]]
    bands: dict[str, dict[str, Array]]
    frequencies: Array
    processes: dict[str, float]
    hypotheses: int
    error: float


def find_structure(findings: Findings) -> list[tuple[Part, Structure]]:
    """Return each part that has processes, with what they have found."""
    outputs = findings.outputs[spread_indices(len(findings.outputs), _OUTPUTS)]
    return [
        (part.trained.part, _in_part(part, outputs[:, columns]))
        for part, columns in findings.reduced.each_part()
        if part.averaging
    ]


def chances_of_kinds(findings: Findings) -> Array:
    """Return the probability that some part has each of ``KINDS``, and last that it has any."""
    chances_of_none = np.ones(len(KINDS) + 1)
    for part, columns in findings.reduced.each_part():
        if part.averaging:
            shares = part.averaging.likelihood.shares(findings.outputs[:, columns])
            of_kinds, _ = structure.probabilities(part.averaging, shares.mean(axis=1))
            chances_of_none *= 1 - of_kinds
    return 1 - chances_of_none


def _in_part(part: ReducedPart, outputs: Array) -> Structure:
    averaging = part.averaging
    assert averaging is not None
    shares = averaging.likelihood.shares(outputs)
    of_kinds, of_processes = structure.probabilities(averaging, shares.mean(axis=1))
    processes = part.trained.systematics.processes
    allowed = {process.kind for process in processes.values()}
    kinds: dict[str, dict[str, Any]] = {
        kind: {"probability": probability}
        for kind, probability in zip(KINDS, of_kinds[:-1], strict=True)
        if kind in allowed
    }

    bands = {}
    likely = list(compress(KINDS, structure.announced(of_kinds)))
    if likely:
        library = averaging.whitened.library
        rng = stream(part.seed, Purpose.HYPOTHESES, 1)
        draws = structure.draw_curves(averaging, outputs, shares, rng)
        for kind in likely:
            curves = structure.summed(draws[kind])
            strongest = int(np.abs(curves.mean(axis=0)).max(axis=1).argmax())
            kinds[kind] |= structure.describe(kind, draws[kind], library)
            kinds[kind]["shown_spectrum"] = library.spectra[strongest]
            bands[kind] = intervals.quantiles(curves[:, strongest].T)
    return Structure(
        kinds=kinds,
        bands=bands,
        frequencies=part.trained.observation.frequencies,
        processes=dict(zip(processes, of_processes, strict=True)),
        hypotheses=len(shares),
        error=averaging.error(outputs),
    )
