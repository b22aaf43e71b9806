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
from hpcsig.signals.priors import Prior

_AT_END = 0.03  # of an emulator's trained range: a prior's edge so near its end is that end


def record_posterior(record: Record, problem: Problem, samples: Array, outputs: Array) -> None:
    """How to read each parameter's `samples` (n, d), and the band of signals in `outputs`."""
    signals = outputs[:, problem.outputs["signal"]]
    band = quantiles(signals.T)
    record.extend_group("signal", {name: ("frequency", values) for name, values in band.items()})
    _, prior = problem.parametric()
    readings = [_record_parameter(record, problem, column) for column in range(len(prior.names))]
    _warn_of_order(record, prior, samples)
    _warn_of_edges(record, problem, readings, samples)
    if problem.settings.signal.formulae:
        _record_derived(record, problem, readings, samples)


def _record_parameter(record: Record, problem: Problem, column: int) -> Reading:
    assert record.chains is not None
    _, prior = problem.parametric()
    draws = record.chains.column(column)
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
    _, prior = problem.parametric()
    values = prior.derive(record.chains.take(np.arange(len(record.chains.kept))).theta.mT)
    truths = prior.derive([problem.truth.get(name, np.nan) for name in prior.names])
    of_prior = prior.derive(prior.reference_draws)
    section = {}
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


def _warn_of_order(record: Record, prior: Prior, samples: Array) -> None:
    """Warn where two turning points press on the least gap that the model allows them."""
    for lower, upper in prior.pairs:
        gaps = samples[:, upper] - samples[:, lower]
        prior_gaps = prior.reference_draws[:, upper] - prior.reference_draws[:, lower]
        reading = limits.read_against(gaps, prior_gaps)
        if reading.is_pressed and reading.kind == Kind.UPPER_LIMIT:
            record.warnings.append(
                f"The data push {prior.names[lower]} and {prior.names[upper]} as close as the "
                f"model allows ({prior.gap:g} MHz). The signal may be narrower than this model "
                "can be."
            )


def _warn_of_edges(
    record: Record, problem: Problem, readings: list[Reading], samples: Array
) -> None:
    """Warn where the data confine a parameter against an edge that may hide a better fit.

    A loose limit needs no warning, nor does a positive quantity that may be zero.
    """
    _, prior = problem.parametric()
    built_in = problem.settings.signal.built_in
    floors = built_in.floors if built_in else {}
    trained_ranges = built_in.training if built_in and built_in.network else {}
    movable = []
    untrained = []
    for name, reading, draws, low, high in zip(
        prior.names, readings, samples.T, prior.low, prior.high, strict=True
    ):
        is_upper = reading.kind == Kind.LOWER_LIMIT  # a lower limit runs into the upper edge
        edge = high if is_upper else low
        is_physical = not is_upper and edge in (0, floors.get(name))
        if not reading.is_pressed or is_physical:
            continue
        # Draws that stop well short of the edge have been stopped by a constraint.
        is_reached = np.abs(draws - edge).min() < draws.std()
        where = f"{edge:g} {problem.labels[name]['unit']}".strip() if is_reached else "a constraint"
        text = f"{name} ({'upper' if is_upper else 'lower'}, {where})"
        trained = trained_ranges.get(name)
        if trained and is_reached and abs(trained.cdf(edge) - int(is_upper)) < _AT_END:
            untrained.append(text)
        else:
            movable.append(text)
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
