"""The linear components' part of a config: the foreground, the extras, and their term counts."""

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.errors import InputError, at_key
from hpcsig.limits import check_size
from hpcsig.linear.analytic import analytic_modes
from hpcsig.linear.basis import fixed_basis
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation
from hpcsig.problem.problem import Extra, Problem
from hpcsig.problem.sources import Stored, stored
from hpcsig.readers.curves import CurveFile

SIGNAL_TERMS, FOREGROUND_TERMS = 50, 40


def given_foreground(config: schema.Foreground, observation: Observation) -> list[Component]:
    """Return the given modes for each spectrum, which gets coefficients of its own."""
    if config.basis is None:
        return []
    if config.training.file or config.training.curves:
        raise InputError("foreground has both a basis and a training set. Keep one.")
    modes = _modes(config.basis, "foreground.basis", observation.frequencies)
    if modes.ndim != 2:
        raise InputError("foreground.basis.file must have shape (modes, frequencies).")
    for key in ("max_terms", "marginalized_terms"):
        if getattr(config, key) is not None:
            raise InputError(
                f"foreground.{key} does not apply to a basis. Use foreground.basis.terms."
            )
    with at_key("foreground.basis"):
        return [
            Component(np.array([spectrum]), fixed_basis(modes, observation.error[spectrum]))
            for spectrum in np.flatnonzero(observation.live.any(axis=1))
        ]


def _modes(config: schema.Modes, key: str, frequencies: Array) -> Array:
    if (config.kind is None) == (config.file is None):
        raise InputError(f"{key} needs either a kind or a file. Give one of them.")
    if config.kind is None:
        file = CurveFile(config, key, frequencies, interpolate=key != "foreground.basis")
        config.terms = _count(f"{key}.terms", config.terms, file.shape[0], {"modes": file.shape[0]})
        return file.take(np.arange(config.terms))
    if config.kind == "sinusoid" and config.terms not in (None, 2):
        raise InputError(f"{key}.terms: a sinusoid has 2 terms. Add a component for each period.")
    terms = _count(f"{key}.terms", config.terms or 5, 5, {"channels": len(frequencies)})
    with at_key(key):
        modes = analytic_modes(config.kind, frequencies, terms, config.period)
    config.terms = len(modes)
    return modes


def stored_foreground(config: schema.Training, observation: Observation) -> Stored:
    """Open and check ``foreground.training.file``."""
    file = CurveFile(config, "foreground.training", observation.frequencies, interpolate=False)
    spectra = len(observation.data)
    if (file.shape[1] if len(file.shape) == 3 else 1) != spectra:
        raise InputError(
            f"{file.path} has curves of shape {file.shape}, but the data have {spectra} spectra. "
            "Arrange them as (curves, spectra, frequencies)."
        )
    check_training_size(
        "foreground.training", min(file.shape[0], config.curves or np.inf), observation
    )
    return stored(
        file, config.curves, observation.live[0] if len(file.shape) == 2 else observation.live
    )[0]


def check_training_size(
    key: str, curves: float, observation: Observation, spectra: int = 0
) -> None:
    """Refuse curves of `spectra`, by default the largest group, that would not fit in memory."""
    values = curves * (spectra or max(map(len, observation.groups))) * len(observation.frequencies)
    check_size(
        key, "values in one group's training set", values, 24.0 * values, "Use fewer curves."
    )


def extra_component(name: str, config: schema.Component, observation: Observation) -> Extra:
    """Check one of ``components``, and fill in its defaults."""
    key, frequencies = f"components.{name}", observation.frequencies
    if (config.training is None or config.training.file is None) == (config.basis is None):
        raise InputError(
            f"{key} needs either training: {{file: PATH}} or a basis. Give one of them."
        )
    if config.basis is not None:
        if config.terms is not None:
            raise InputError(f"{key}.terms does not apply to a basis. Use {key}.basis.terms.")
        modes = _modes(config.basis, f"{key}.basis", frequencies)
        extra = _placed(key, config, modes.shape, observation)
        error = observation.error[extra.spectra].ravel()
        with at_key(key):
            basis = fixed_basis(extra.spread(modes).reshape(len(modes), -1), error)
        return Extra(extra.spectra, extra.weights, given=Component(extra.spectra, basis))

    assert config.training is not None
    file = CurveFile(config.training, f"{key}.training", frequencies, interpolate=True)
    extra = _placed(key, config, file.shape, observation)
    live = observation.live[extra.spectra]
    curves = min(file.shape[0], config.training.curves or np.inf)
    check_training_size(key, curves, observation, len(extra.spectra))
    source, _ = stored(
        file, config.training.curves, live if len(file.shape) == 3 else live.any(axis=0)
    )
    _count(f"{key}.terms", config.terms, 1, {"curves": source.count, "channels": int(live.sum())})
    return Extra(extra.spectra, extra.weights, source=source, terms=config.terms)


def _placed(
    key: str, config: schema.Component, shape: tuple[int, ...], observation: Observation
) -> Extra:
    total = len(observation.data)
    if config.spectra is None:
        is_for_all = shape[1:-1] == (total,) or len(config.weights or ()) == total
        config.spectra = np.flatnonzero(
            observation.signal_weight.astype(bool) | is_for_all
        ).tolist()
    spectra = np.array(config.spectra, dtype=int)
    if not len(spectra) or spectra.max() >= total or len(set(config.spectra)) < len(spectra):
        raise InputError(f"{key}.spectra must be different numbers from 0 to {total - 1}.")
    config.weights = config.weights or [1.0] * len(spectra)
    if len(config.weights) != len(spectra) or not any(config.weights):
        raise InputError(f"{key}.weights must give {len(spectra)} numbers, not all of them zero.")
    if len(shape) == 3 and shape[1] != len(spectra):
        raise InputError(
            f"{key}: the file has {shape[1]} spectra, but the component touches {len(spectra)}. "
            f"List them in {key}.spectra."
        )
    return Extra(spectra, np.array(config.weights))


def fill_term_counts(problem: Problem) -> None:
    """Check the counts that were asked for. The defaults shrink until every cell can be fitted."""
    config, observation = problem.config, problem.observation
    signal, foreground = config.signal, config.foreground
    seen = int(np.count_nonzero(observation.signal_precision))
    limits = {"signal curves": problem.signal.count, "channels": seen}
    rows = _count("signal.max_terms", signal.max_terms, SIGNAL_TERMS, limits)
    extras = sum(e.given.basis.terms if e.given else e.terms or 0 for e in problem.extras)
    if problem.foreground is None:
        groups, columns = len(problem.given_foreground), problem.given_foreground[0].basis.terms
    else:
        groups = len(observation.groups)
        channels = min(int(observation.live[spectra].sum()) for spectra in observation.groups)
        limits = {"foreground curves": problem.foreground.count, "channels in a group": channels}
        columns = _count("foreground.max_terms", foreground.max_terms, FOREGROUND_TERMS, limits)
        foreground.marginalized_terms = _count(
            "foreground.marginalized_terms", foreground.marginalized_terms, FOREGROUND_TERMS, limits
        )
    least = groups * (columns if problem.foreground is None else 1) + extras + 1
    if least >= observation.size:
        raise InputError(
            f"the smallest fit has {least} terms, for {observation.size} unflagged channels. Use "
            "fewer foreground or component terms, or more channels."
        )
    while rows + groups * columns + extras >= observation.size:
        may_narrow = problem.foreground is not None and not foreground.max_terms and columns > 1
        if not signal.max_terms and rows > 1 and (rows >= groups * columns or not may_narrow):
            rows -= 1
        elif may_narrow:
            columns -= 1
        else:
            break
    signal.max_terms = rows
    foreground.max_terms = columns if problem.foreground else None


def _count(key: str, asked: int | None, usual: int, limits: dict[str, int]) -> int:
    what, most = min(limits.items(), key=lambda limit: limit[1])
    if asked is not None and asked > most:
        raise InputError(
            f"{key} is {asked}, but there are only {most} {what}. Ask for at most {most} terms, "
            "or leave the key out."
        )
    return asked or min(usual, most)
