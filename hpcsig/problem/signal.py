"""The signal's part of a config: its model, priors, training set and truth."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.fields import describe, distribution
from hpcsig.config.signal import Signal
from hpcsig.errors import InputError, at_key, suggest
from hpcsig.limits import check_size
from hpcsig.parallel import stop
from hpcsig.problem.sources import BLOCK, SLOW_BLOCK, Drawn, Stored, draw_signals, stored
from hpcsig.readers.curves import CurveFile
from hpcsig.readers.user_model import UserModel, version_of
from hpcsig.signals.catalogue import BUILT_IN
from hpcsig.signals.models import BuiltInModel, Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

_RESERVED = ("chain", "draw")  # the axes of the posterior
_BRIGHTEST = 5.0  # K


def fill_signal_defaults(config: schema.Config) -> None:
    """Fill in the priors, and all the defaults that follow from the kind of model."""
    signal, sampler = config.signal, config.sampler
    if signal.model is None and signal.training.file is None:
        raise InputError(
            "signal.model is missing. Set it to flattened_gaussian, turning_point or "
            "FILE.py:NAME, or give curves in signal.training.file."
        )
    if signal.model is None and (signal.priors or signal.training.priors):
        raise InputError("signal.priors needs a model. Set signal.model, or remove the priors.")
    if signal.model is not None and ":" not in signal.model:
        with at_key("signal.model"):
            (signal.model,) = respell([signal.model.strip()], [*BUILT_IN, "FILE.py:NAME"], "model")
    if signal.model is not None:
        _fill_priors(signal)
    built_in = BUILT_IN.get(signal.model or "")
    is_scalar = signal.model is not None and not built_in and not signal.vectorized
    slow = signal.slow = is_scalar if signal.slow is None else signal.slow
    if signal.training.file is None and signal.training.curves is None:
        signal.training.curves = 2000 if slow else built_in.curves if built_in else 10**5
    if config.calibration.realizations is None:
        config.calibration.realizations = 500 if slow else 5000
    if config.evidence.draws is None:
        config.evidence.draws = 1000 if slow else 8000
    sampler.chains = sampler.chains or (8 if slow else 64)
    sampler.min_ess = sampler.min_ess or (1000.0 if slow else 2000.0)
    sampler.thin = sampler.thin or (2 if slow else 4)
    sampler.batch = sampler.batch or (1 if is_scalar else 16)


def _fill_priors(signal: Signal) -> None:
    built_in = BUILT_IN.get(str(signal.model))
    usual = {name: describe(d) for name, d in built_in.sampling.items()} if built_in else {}
    for name in () if built_in else signal.priors:
        if not name.isidentifier() or name in _RESERVED:
            raise InputError(
                f"signal.priors: '{name}' cannot name a parameter. Choose another name."
            )
    names = list(usual or signal.priors)
    if not names:
        raise InputError("signal.priors is empty. Give a prior for each parameter of your model.")
    signal.priors = usual | _by_parameter("signal.priors", signal.priors, names)
    signal.units = (built_in.units if built_in else {}) | _by_parameter(
        "signal.units", signal.units, names
    )
    # The training set follows the chains' priors, except where both are the paper's.
    training = {
        name: describe(built_in.training[name]) if built_in and prior == usual[name] else prior
        for name, prior in signal.priors.items()
    }
    own = _by_parameter("signal.training.priors", signal.training.priors, names)
    signal.training.priors = training | own


def _by_parameter(key: str, given: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    with at_key(key):
        return dict(zip(respell(given, names, "parameter"), given.values(), strict=True))


def respell(given: Iterable[str], names: Sequence[str], what: str) -> list[str]:
    """Return the member of `names` that each of `given` means, whatever its letter case."""
    found = []
    for word in given:
        alike = [word] if word in names else [n for n in names if n.lower() == word.lower()]
        if len(alike) != 1:
            raise InputError(f"'{word}' is not a known {what}. {suggest(word, names)}")
        if alike[0] in found:
            raise InputError(f"'{word}' is given twice. Keep one.")
        found += alike
    return found


def bind_model(
    signal: Signal, frequencies: Array, free: Sequence[str], fixed: dict[str, float]
) -> Model:
    """Return the model as a function of the parameters in `free`."""
    name = str(signal.model)
    if name in BUILT_IN:
        return BuiltInModel.bind(name, frequencies, free, fixed)
    arguments = frequencies, tuple(free), fixed, signal.vectorized, stop.pulse
    model = UserModel(name, version_of(name), *arguments)
    model.check_signature()
    return model


def model_and_prior(signal: Signal, frequencies: Array, training: bool) -> tuple[Model, Prior]:
    """Return them for the chains, or for the `training` set."""
    given = signal.training.priors if training else signal.priors
    distributions = {name: distribution(prior) for name, prior in given.items()}
    built_in = BUILT_IN.get(str(signal.model))
    with at_key("signal.training.priors" if training else "signal.priors"):
        if built_in:
            prior = Prior(distributions, built_in.ordered, built_in.gap, built_in.floors)
        else:
            prior = Prior(distributions)
    return bind_model(signal, frequencies, prior.names, prior.fixed), prior


def try_model(model: Model, prior: Prior, seed: int) -> None:
    """Refuse a model that does not run, or whose curve depends on more than its parameters."""
    theta, curves = draw_signals(model, prior, stream(seed, Purpose.TRUTH), 2)
    # Loose enough for an emulator in single precision.
    if not np.allclose(model(theta[:1]), curves[:1], rtol=0, atol=1e-4 * np.abs(curves[0]).max()):
        raise InputError(
            "signal.model gave two different curves for the same parameters. It must not be "
            "random, and if it is vectorised, no row may depend on the others."
        )


def signal_source(config: schema.Config, frequencies: Array, seen: Array) -> Drawn | Stored:
    """Return the signal's training set. `seen` marks the channels that carry the signal."""
    signal, training = config.signal, config.signal.training
    if training.file is None:
        count = int(training.curves or 0)
        size = 8.0 * count * len(frequencies)
        check_size("signal.training.curves", "signal curves", count, size, "Draw fewer.")
        model, prior = model_and_prior(signal, frequencies, training=True)
        return Drawn(model, prior, count, config.seed, SLOW_BLOCK if signal.slow else BLOCK)
    file = CurveFile(training, "signal.training", frequencies, interpolate=True)
    if len(file.shape) != 2:
        raise InputError(
            f"{file.path} has shape {file.shape}. Signal curves are (curves, frequencies)."
        )
    count = min(file.shape[0], training.curves or file.shape[0])
    check_size(str(file.path), "signal curves", count, 32.0 * count, "Set signal.training.curves.")
    source, largest = stored(file, count, seen)
    if file.unit is None and largest > _BRIGHTEST:
        raise InputError(
            f"{file.path}: signals reach {largest:.3g}, which looks like mK and not K. State "
            "the unit in signal.training.units."
        )
    return source


def parameter_labels(signal: Signal, prior: Prior) -> dict[str, dict[str, Any]]:
    """Return the unit, symbol and range of each free parameter."""
    latex = BUILT_IN[signal.model].latex if signal.model in BUILT_IN else {}
    return {
        name: {
            "unit": signal.units.get(name, ""),
            "latex": latex.get(name) or r"\mathrm{" + name.replace("_", r"\_") + "}",
            "range": [low, high],
        }
        for name, low, high in zip(prior.names, prior.low, prior.high, strict=True)
    }


def stated_truth(
    signal: Signal, given: dict[str, float], prior: Prior, frequencies: Array
) -> tuple[dict[str, float], Array]:
    """Return all the true parameters, and their curve."""
    truth = prior.fixed | _by_parameter("data.truth", given, list(signal.priors))
    if missing := [name for name in signal.priors if name not in truth]:
        raise InputError(f"data.truth lacks {', '.join(missing)}. Give every parameter, or none.")
    curve = bind_model(signal, frequencies, list(truth), {})(np.array([list(truth.values())]))[0]
    if np.isnan(curve).any():
        raise InputError(f"data.truth: the signal model is not defined at {truth}. Change it.")
    return truth, curve
