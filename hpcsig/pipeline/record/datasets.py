"""Where each part's findings go in the result.

Those of the one unnamed data set stand at the top of the summary, in detail. Those of named ones
stand under ``parts`` and ``datasets``.
"""

from typing import Any

import numpy as np

from hpcsig.config.datasets import about
from hpcsig.inference.summary.tension import Tension
from hpcsig.job.record import Record
from hpcsig.pipeline.foreground import HeldOutTest
from hpcsig.pipeline.own_fits import OwnFit
from hpcsig.pipeline.record.spectra import record_observation
from hpcsig.pipeline.record.structure import record_structure
from hpcsig.pipeline.record.training import record_part_in_detail, record_signal_training
from hpcsig.pipeline.structure import Structure
from hpcsig.pipeline.training import Trained
from hpcsig.pipeline.verdict import Verdict
from hpcsig.problem.datasets import Part
from hpcsig.problem.problem import Problem


def record_training(record: Record, trained: Trained, tests: list[HeldOutTest | None]) -> None:
    """What was trained, with the test of each part's foreground, if that was."""
    for part, test in zip(trained.parts, tests, strict=True):
        if test:
            record.warnings += [about(part.part.label, text) for text in test.warnings]
    if not trained.problem.datasets.names:
        record_signal_training(record, trained)
        record_part_in_detail(record, trained.parts[0], tests[0])
        return

    if trained.linear_step:
        record_signal_training(record, trained)
    record.sections["parts"] = {}
    for each in trained.problem.datasets.parts:
        section = {"datasets": each.names, "foreground_terms": each.terms.marginalized}
        if each.dataset.foreground:
            section["foreground_curves"] = each.dataset.foreground.count
        record.sections["parts"][each.label] = section


def record_structures(record: Record, structures: list[tuple[Part, Structure]]) -> None:
    """What the processes of each part have found."""
    for part, structure in structures:
        if part.label:
            section = record.sections["parts"][part.label]
            record_structure(record, structure, section, f"structure_{part.names[0]}")
        else:
            record_structure(record, structure, record.sections, "structure")


def record_datasets(
    record: Record, problem: Problem, verdict: Verdict, own_fits: dict[str, OwnFit]
) -> None:
    """Each data set's extent, its tension with the rest, and what its own fit has found."""
    datasets = problem.datasets
    if not datasets.names:
        if problem.datasets.systematics.noise_levels:  # show that in which the residual is measured
            (judged,) = verdict.parts.values()
            record_observation(record, problem, judged.marginalizer.observation)
        return

    owners = np.empty(len(datasets.observation.data), int)
    record.sections["datasets"] = {}
    for index, (name, cells) in enumerate(datasets.places.items()):
        owners[cells.spectra] = index
        dataset = datasets.members[name].dataset
        frequencies = dataset.observation.frequencies
        section: dict[str, Any] = {
            "spectra": len(cells.spectra),
            "channels": len(frequencies),
            "band": frequencies[[0, -1]],
            "sky": dataset.sky,
        }
        if dataset.schedule:
            section["instrument"] = dataset.schedule.summary
        if verdict.tensions:
            section["tension"] = _described(verdict.tensions.of_each[name])
        record.sections["datasets"][name] = section
        record.groups[f"dataset_{name}"] = {"frequency": ("frequency", frequencies)}
    record.extend_group("observed_data", {"dataset": ("spectrum", owners)})
    if verdict.tensions:
        record.sections["tension"] = _described(verdict.tensions.among_all)
    for name, own_fit in own_fits.items():
        _record_own_fit(record, name, own_fit)


def _record_own_fit(record: Record, name: str, own_fit: OwnFit) -> None:
    shown = {key: value for key, value in own_fit.items() if key not in ("tests", "band")}
    record.sections["datasets"][name] |= shown
    band = {key: ("frequency", np.array(values)) for key, values in own_fit.get("band", {}).items()}
    record.extend_group(f"dataset_{name}", band)
    if not own_fit.get("converged", True):
        record.warnings.append(
            f"The chains of {name} alone did not converge, so its own intervals are rough. The "
            "joint fit and the tension do not rest on them."
        )


def _described(tension: Tension) -> dict[str, Any]:
    return {key: getattr(tension, key) for key in ("chi2", "dof", "probability", "sigma")}
