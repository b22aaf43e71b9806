"""What a joint run puts in the result, beside what any run does."""

from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.summary.goodness_of_fit import Test
from hpcsig.inference.summary.tension import Tension
from hpcsig.job.job import Job
from hpcsig.pipeline.findings.fit import describe_fit, record_fit
from hpcsig.pipeline.findings.structure import record_structure
from hpcsig.pipeline.foreground import check_foreground
from hpcsig.pipeline.joint.agreement import Agreement
from hpcsig.pipeline.joint.reduced import JointReduced
from hpcsig.pipeline.reduced import Reduced
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.parts import datasets_of


def record_parts(job: Job, trained: Trained) -> None:
    """Which data sets share a sky, and the test of each part's foreground on held-out curves."""
    section = {}
    for part, own in zip(datasets_of(trained.problem).parts, trained.parts, strict=True):
        section[part.label] = {"datasets": part.names, "foreground_terms": part.terms.marginalized}
        if foreground := part.dataset.foreground:
            section[part.label]["foreground_curves"] = foreground.count
            with job.timed("train"):
                _, warnings = check_foreground(job.team, own.problem, own.foreground)
            job.warnings += [f"In {part.label}: {text}" for text in warnings]
    job.sections["parts"] = section


def record_agreement(
    job: Job, trained: Trained, agreement: Agreement, alone: dict[str, dict[str, Any]]
) -> None:
    """The joint fit's tests and residual, and what each data set finds `alone`."""
    datasets = datasets_of(trained.problem)
    residual = np.full(trained.observation.data.shape, np.nan)
    for part, judged in zip(datasets.parts, agreement.parts.values(), strict=True):
        datasets.cells(part).put(judged.shown, residual)
    # Only a data set's own fit is searched for unmodelled structure.
    tests = [(name, Test(**test)) for name, own in alone.items() for test in own["tests"]]
    searched = [(name, test) for name, test in tests if test.name == "structure"]
    sets = [part.dataset for part in datasets.parts]
    section = describe_fit(list(agreement.parts.values()), agreement.tests(searched), sets)
    record_fit(job, section, trained.problem.frequencies, residual)
    if agreement.tension:
        job.sections["tension"] = _described(agreement.tension)

    entries, owners = dict[str, dict[str, Any]](), np.empty(len(residual), int)
    for index, (name, own) in enumerate(alone.items()):
        dataset, cells = datasets.members[name].dataset, datasets.places[name]
        frequencies, owners[cells.spectra] = dataset.observation.frequencies, index
        entries[name] = {
            "spectra": len(cells.spectra),
            "channels": len(frequencies),
            "band": frequencies[[0, -1]],
            "sky": dataset.sky,
            **({"instrument": dataset.schedule.summary} if dataset.schedule else {}),
            **{key: own[key] for key in ("converged", "parameters", "fit") if key in own},
            **({"tension": _described(agreement.each[name])} if agreement.each else {}),
        }
        band = {key: ("frequency", np.array(values)) for key, values in own.get("band", {}).items()}
        job.groups[f"dataset_{name}"] = {"frequency": ("frequency", frequencies), **band}
        if not own.get("converged", True):
            job.warnings.append(
                f"The chains of {name} alone did not converge, so its own intervals are rough. The "
                "joint fit and the tension do not rest on them."
            )
    job.sections["datasets"] = entries
    job.groups["observed_data"] = {**job.groups["observed_data"], "dataset": ("spectrum", owners)}


def _described(found: Tension) -> dict[str, Any]:
    return {key: getattr(found, key) for key in ("chi2", "dof", "probability", "sigma")}


def record_structures(job: Job, reduced: Reduced, outputs: Array | None) -> None:
    """What the processes of each part found in the joint fit."""
    assert isinstance(reduced, JointReduced)
    parts = datasets_of(reduced.trained.problem).parts
    for part, (own, columns) in zip(parts, reduced.parts, strict=True):
        if own.averaging and outputs is not None:
            group = f"structure_{part.names[0]}"
            record_structure(
                job, own, outputs[:, columns], job.sections["parts"][part.label], group
            )
