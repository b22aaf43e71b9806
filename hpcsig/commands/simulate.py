"""Writing the simulated observation and training sets as input files."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpcsig.arrays import Array, blocks
from hpcsig.config.datasets import about, entries_of
from hpcsig.config.source import Source
from hpcsig.errors import InputError
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.job.record import Record
from hpcsig.linear.observation import Observation
from hpcsig.parallel import stop
from hpcsig.problem.build import build_problem
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.problem import Problem
from hpcsig.problem.training_sets import TrainingSet
from hpcsig.store import hdf5
from hpcsig.store.folder import SIMULATED

OBSERVATION, FOREGROUND, SIGNAL = SIMULATED
_OF_CORRELATION = ("correlation", "covariance", "true_correlation")  # keys of ``data``


def plan_simulate(source: Source) -> Plan:
    """Check the input of ``hpcsig simulate``."""
    problem = build_problem(source, mock=True)
    is_simulated = all(each.simulator and each.foreground for each in problem.datasets.each)
    if problem.signal is None or not is_simulated:
        raise InputError(
            f"{source.name}: simulate makes the data and the foreground training set itself. "
            "Remove any foreground.basis or signal.model: none; and, beside data.file, any "
            "foreground.training.file."
        )
    return Plan.of("simulate", problem.observed, _simulate)


def _simulate(job: Job, record: Record, problem: Problem) -> str:
    assert problem.signal is not None
    datasets = problem.datasets
    entries = entries_of(problem.settings.document)
    files = []
    with job.timed("simulate"):
        for name, (keys, entry) in zip(datasets.members, entries.items(), strict=True):
            folder = keys.replace(".", "/")  # its files stand where its keys do in the config
            _write_dataset(job, problem, name, folder, _bins_correlated_noise(entry))
            files += [folder + OBSERVATION, folder + FOREGROUND]
            notes = _to_fit(datasets.members[name].dataset, entry)
            record.warnings += [about(name, text) for text in notes]
        frequencies = problem.frequencies
        size = problem.signal.count * len(frequencies)
        with _new_file(job, SIGNAL, size, frequencies, datasets.sky, problem.settings.seed) as file:
            _write_curves(file, frequencies.shape, _signal_blocks(job, problem.signal))
    record.sections["simulation"] = {"files": [*files, SIGNAL], "truth": problem.truth}
    for part in datasets.shared:
        record.warnings.append(
            f"{part.label} share a sky, which their training files cannot tell a fit. To fit them "
            "together, give each its data.file and keep its experiment."
        )
    return "done"


def _write_dataset(
    job: Job, problem: Problem, name: str, folder: str, with_covariance: bool
) -> None:
    dataset = problem.datasets.members[name].dataset
    assert dataset.foreground and dataset.simulator and problem.true_signal is not None
    (job.folder / folder).mkdir(parents=True, exist_ok=True)
    observation = dataset.observation
    header = observation.frequencies, dataset.sky, problem.settings.seed
    true_signal = problem.true_signal[problem.datasets.places[name].channels]
    values_a_cell = 3 + (len(observation.frequencies) if with_covariance else 0)
    size = values_a_cell * observation.data.size
    with _new_file(job, folder + OBSERVATION, size, *header) as file:
        in_kelvin = {"data": observation.data, "error": observation.error}
        for key, values in (in_kelvin | {"true_signal": true_signal}).items():
            file.create_dataset(key, data=values).attrs["units"] = "K"
        if with_covariance:
            file.create_dataset("covariance", data=_covariance(observation)).attrs["units"] = "K^2"
        file["signal_weight"] = observation.signal_weight
        file["group"] = observation.group
        if (observation.response != observation.signal_weight[:, None]).any():
            file["signal_response"] = observation.response
        file.update({k: v for k, v in dataset.simulator.layout.items() if k not in file})
        schedule = dataset.schedule
        if schedule and not schedule.unbinned and dataset.simulator.simulation.readout.angles == 1:
            file[schedule.clock] = schedule.ranges.repeat(len(schedule.products), axis=0)
        others = set(problem.nuisance) - set(dataset.systematics.priors)
        truth = {key: value for key, value in problem.truth.items() if key not in others}
        file.attrs["truth"] = json.dumps(truth)

    # A fit of these files passes each training curve through its own stages.
    foreground = dataset.foreground.antenna
    size = foreground.count * observation.data.size
    rows = blocks(foreground.count, max(1, 2**21 // observation.data.size))
    with _new_file(job, folder + FOREGROUND, size, *header) as file:
        _write_curves(file, observation.data.shape, map(foreground.training, rows))


def _bins_correlated_noise(document: dict[str, Any]) -> bool:
    """Tell whether the config's correlation is that of other cells than the observation's."""
    keys = document["data"]
    return "bin" in keys and any(key in keys for key in _OF_CORRELATION)


def _covariance(observation: Observation) -> Array:
    """Return that of the noise, (S, F, F) in K^2."""
    spectra, channels = observation.data.shape
    units = np.broadcast_to(np.eye(channels)[:, None], (channels, spectra, channels))
    root = observation.unwhiten(units)
    return np.einsum("ksf,ksg->sfg", root, root)


def _to_fit(dataset: Dataset, document: dict[str, Any]) -> list[str]:
    """Say what the files do not hold, or hold already."""
    notes = []
    needed = []
    if _bins_correlated_noise(document):
        stated = " and ".join(f"data.{key}" for key in _OF_CORRELATION if key in document["data"])
        notes.append(
            f"{OBSERVATION} holds the covariance of its bins. To fit it, give that file as "
            f"data.covariance too, in place of the unbinned channels' {stated}."
        )
    else:
        needed = [f"data.{key}" for key in ("correlation", "covariance") if key in document["data"]]
    needed += [f"experiment.{key}" for key in dataset.systematics.stages]
    if needed:
        notes.append(f"To fit these files, keep {' and '.join(needed)} in the config.")
    if isinstance(document["data"].get("noise_scale"), float):
        notes.append(f"The errors in {OBSERVATION} include data.noise_scale. Do not set it again.")
    if cuts := [f"data.{key}" for key in ("spectra", "bin") if key in document["data"]]:
        notes.append(
            f"{OBSERVATION} has been through {' and '.join(cuts)}. Do not apply that again."
        )
    if "divided_by" in document["data"]:
        notes.append(f"{FOREGROUND} includes data.divided_by. To train on it, remove that key.")
    if dataset.systematics.response_errors:
        notes.append(
            f"A fit that trains on {FOREGROUND} takes the signal's response as known, although "
            "the stages make it uncertain. Its error on the signal's amplitude may be too small."
        )
    return notes


@contextmanager
def _new_file(
    job: Job, name: str, values: int, frequencies: Array, sky: str, seed: int
) -> Iterator[Any]:
    with hdf5.new_file(job.folder / name, 8 * values) as partial, hdf5.opened(partial) as file:
        file.attrs.update(sky=sky, seed=str(seed))
        file.create_dataset("frequencies", data=frequencies).attrs["units"] = "MHz"
        yield file
    job.progress.say(f"wrote {name}")


def _write_curves(file: Any, shape: tuple[int, ...], pieces: Iterable[Array]) -> None:
    # The length is not known beforehand: curves at which a model fails are left out.
    chunk = (1 if len(shape) > 1 else 256, *shape)
    curves = file.create_dataset("curves", (0, *shape), "f8", maxshape=(None, *shape), chunks=chunk)
    curves.attrs["units"] = "K"
    for piece in pieces:
        stop.poll()
        curves.resize(len(curves) + len(piece), axis=0)
        curves[len(curves) - len(piece) :] = piece.reshape(-1, *shape)


def _signal_blocks(job: Job, signals: TrainingSet) -> Iterator[Array]:
    rows = blocks(signals.count, signals.block)
    for round_ in blocks(len(rows), 4 * job.team.size):
        job.progress.update("signal curves", rows[round_.start].start, signals.count)
        yield from job.team.map(_signal_block, signals, rows[round_.start : round_.stop])


def _signal_block(signals: TrainingSet, rows: range) -> Array:
    curves = signals.training(rows)
    return curves[~np.isnan(curves).any(axis=1)]
