"""What the posterior says of the signal, its parameters, and what is derived from them."""

from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.summary import limits
from hpcsig.inference.summary.convergence import diagnose, interval_errors, quantile_errors
from hpcsig.inference.summary.intervals import describe, quantiles
from hpcsig.inference.summary.limits import Kind, Reading
from hpcsig.job.record import Record
from hpcsig.pipeline.record.chains import describe_diagnostics
from hpcsig.problem.problem import Problem
from hpcsig.problem.signal.model import derived_labels


def record_posterior(record: Record, problem: Problem, samples: Array, outputs: Array) -> None:
    """How to read each parameter's `samples` (n, d), and the band of signals in `outputs`."""
    signals = outputs[:, problem.outputs["signal"]]
    band = quantiles(signals.T)
    record.extend_group("signal", {name: ("frequency", values) for name, values in band.items()})
    prior = problem.parametric()[1]
    readings = [_record_parameter(record, problem, column) for column in range(len(prior.names))]
    _warn_of_edges(record, problem, readings, samples)
    if problem.settings.signal.formulae:
        _record_derived(record, problem, readings, samples)


def _record_parameter(record: Record, problem: Problem, column: int) -> Reading:
    assert record.chains is not None
    prior, draws = problem.parametric()[1], record.chains.column(column)
    name = prior.names[column]
    entry = record.sections["parameters"][name]
    if prior.periodic[column]:
        unwrap = limits.unwrapping(draws, prior.low[column], prior.high[column])
        draws = unwrap(draws)
        entry |= describe(draws) | interval_errors(draws) | {"unwrapped_from": draws.min()}
        entry["truth"] = None if entry["truth"] is None else unwrap(entry["truth"])
    reading = limits.read_parameter(draws.ravel(), prior, column)
    entry |= {"scale": problem.labels[name]["scale"]} | _stated(reading, draws)
    return reading


def _stated(reading: Reading, draws: Array) -> dict[str, Any]:
    """Return a reading's part of the summary, with the Monte Carlo error of each limit."""
    stated: dict[str, Any] = {"constraint": reading.kind.value}
    if reading.limits:
        errors = quantile_errors(draws, [(draws <= end).mean() for end in reading.limits.values()])
        for (level, end), error in zip(reading.limits.items(), errors, strict=True):
            stated |= {f"limit_{level}": end, f"limit_{level}_error": error}
    return stated


def _record_derived(
    record: Record, problem: Problem, readings: list[Reading], samples: Array
) -> None:
    assert record.chains is not None
    prior = problem.parametric()[1]
    values = prior.derive(record.chains.take(np.arange(len(record.chains.kept))).theta.mT)
    truths = prior.derive([problem.truth.get(name, np.nan) for name in prior.names])
    of_prior, section = prior.derive(prior.reference_draws), {}
    for name, label in derived_labels(problem.settings.signal, prior).items():
        draws = np.ascontiguousarray(values[name])
        if not np.isfinite(draws).all():
            record.warnings.append(
                f"The derived parameter {name} is not finite at some draws, so it has no summary."
            )
            continue
        inherited = limits.inherited_ends(prior.derive(samples)[name], samples, readings)
        section[name] = (
            describe(draws)
            | interval_errors(draws)
            | describe_diagnostics(diagnose(draws))
            | {"truth": truths[name], "formula": problem.settings.signal.formulae[name]}
            | {key: label[key] for key in ("unit", "latex", "scale")}
            | _stated(limits.read_against(draws.ravel(), of_prior[name], inherited), draws)
        )
    record.sections["derived"] = section
    record.groups["derived"] = {name: ("chain draw", draws) for name, draws in values.items()}


def _warn_of_edges(
    record: Record, problem: Problem, readings: list[Reading], samples: Array
) -> None:
    """Warn where the data confine a parameter against an edge that may hide a better fit.

    A loose limit needs no warning, nor does a positive quantity that may be zero.
    """
    prior, built_in = problem.parametric()[1], problem.settings.signal.built_in
    trained = built_in.training if built_in and built_in.network else {}
    movable, untrained = [], []
    for i, (name, reading) in enumerate(zip(prior.names, readings, strict=True)):
        side = int(reading.kind == Kind.LOWER_LIMIT)
        edge = prior.table[side, i]
        is_floor = built_in is not None and edge == built_in.floors.get(name)
        if not reading.is_pressed or (not side and (edge == 0 or is_floor)):
            continue
        where = f"{edge:g} {problem.labels[name]['unit']}".strip()
        is_reached = np.abs(samples[:, i] - edge).min() < samples[:, i].std()
        text = f"{name} ({('lower', 'upper')[side]}, {where if is_reached else 'a constraint'})"
        if name in trained and is_reached and abs(trained[name].cdf(edge) - side) < 0.03:
            untrained.append(text)
        else:
            movable.append(text)
    for i, j in prior.pairs:
        gaps, prior_gaps = (each[:, j] - each[:, i] for each in (samples, prior.reference_draws))
        reading = limits.read_against(gaps, prior_gaps)
        if reading.is_pressed and reading.kind == Kind.UPPER_LIMIT:
            record.warnings.append(
                f"The data push {prior.names[i]} and {prior.names[j]} as close as the model allows "
                f"({prior.gap:g} MHz). The signal may be narrower than this model can be."
            )
    if movable:
        record.warnings.append(
            f"The posterior presses on the prior's edge at {', '.join(movable)}. A better fit may "
            "lie beyond: widen the prior or its constraints, unless that edge is physical."
        )
    if untrained:
        record.warnings.append(
            f"The posterior presses on the end of the emulator's trained range at "
            f"{', '.join(untrained)}. The data may want a signal that it cannot make."
        )
