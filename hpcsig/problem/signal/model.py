"""The signal's part of a config: its model, priors, training set and truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.fields import by_parameter, distribution
from hpcsig.config.signal import Signal, SignalSettings
from hpcsig.errors import InputError, at_key
from hpcsig.limits import check_size
from hpcsig.parallel import stop
from hpcsig.problem.signal.globalemu import load_emulator, within_training
from hpcsig.problem.training_sets import Drawn, TrainingSet, draw_signals, from_file
from hpcsig.readers.curves.files import CurveFile
from hpcsig.readers.formats.units import BRIGHTEST_SIGNAL
from hpcsig.readers.models.user_model import UserModel, version_of
from hpcsig.signals.expressions import within
from hpcsig.signals.models import BuiltInModel, Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream


def signal_settings(stated: Signal) -> SignalSettings:
    """Resolve the config's ``signal``, with the files of an emulator."""
    emulator = load_emulator(stated)
    signal = SignalSettings.of(stated, emulator)
    return within_training(signal) if emulator else signal


def bind_model(
    signal: SignalSettings, frequencies: Array, free: Sequence[str], fixed: dict[str, float]
) -> Model:
    """Return the model as a function of the parameters in `free`."""
    if signal.built_in:
        with at_key("signal.model"):
            return BuiltInModel.bind(signal.built_in, frequencies, free, fixed)
    name = str(signal.model)
    arguments = frequencies, tuple(free), fixed, not signal.scalar, stop.poll
    model = UserModel(name, version_of(name), *arguments)
    model.check_signature()
    return model


def model_and_prior(
    signal: SignalSettings, frequencies: Array, training: bool
) -> tuple[Model, Prior]:
    """Return them for the chains, or for the `training` set, with no nuisance parameters."""
    stated = signal.training_priors if training else signal.priors
    distributions = {name: distribution(prior) for name, prior in stated.items()}
    built_in = signal.built_in
    with at_key("signal.training.priors" if training else "signal.priors"):
        domain = (built_in.ordered, built_in.gap, built_in.floors) if built_in else ((), 0.0, {})
        derived, constraints = within(distributions, signal.formulae, signal.constraints)
        prior = Prior(distributions, *domain, constraints=constraints, derived=derived)
    return bind_model(signal, frequencies, prior.names, prior.fixed), prior


def try_model(model: Model, prior: Prior, seed: int) -> list[str]:
    """Refuse a model that does not run, or whose curve depends on more than its parameters.

    Return any warnings.
    """
    theta, curves = draw_signals(model, prior, stream(seed, Purpose.TRUTH), 2)
    # Loose enough for an emulator in single precision.
    if not np.allclose(model(theta[:1]), curves[:1], rtol=0, atol=1e-4 * np.abs(curves[0]).max()):
        raise InputError(
            "signal.model gave two different curves for the same parameters. It must not be "
            "random, and if it is vectorised, no row may depend on the others."
        )
    return model.check_brightness(theta, curves) if isinstance(model, UserModel) else []


def signal_training_set(
    signal: SignalSettings, seed: int, frequencies: Array, seen: Array
) -> TrainingSet:
    """Return the signal's training set. `seen` marks the channels that carry the signal."""
    training = signal.training
    if training.file is None:
        count = signal.draws
        size = 8.0 * count * len(frequencies)
        check_size("signal.training.curves", "signal curves", count, size, "Draw fewer.")
        model, prior = model_and_prior(signal, frequencies, training=True)
        return Drawn(model, prior, count, seed, signal.pace.training_block)
    file = CurveFile(training, "signal.training", frequencies, interpolate=True)
    if len(file.shape) != 2:
        raise InputError(
            f"{file.path} has shape {file.shape}. Signal curves are (curves, frequencies)."
        )
    count = min(file.shape[0], training.curves or file.shape[0])
    check_size(str(file.path), "signal curves", count, 32.0 * count, "Set signal.training.curves.")
    source, largest = from_file(file, count, seen)
    if file.unit is None and largest > BRIGHTEST_SIGNAL:
        raise InputError(
            f"{file.path}: signals reach {largest:.3g}, which looks like mK and not K. State "
            "the unit in signal.training.units."
        )
    return source


def parameter_labels(signal: SignalSettings, prior: Prior) -> dict[str, dict[str, Any]]:
    """Return the unit, symbol, range and scale of each free parameter."""
    scales = {"log_uniform": "log", "periodic": "periodic"}
    return {
        name: _label(signal, name, [low, high], scales.get(prior.free[name].kind, "linear"))
        for name, low, high in zip(prior.names, prior.low, prior.high, strict=True)
    }


def derived_labels(signal: SignalSettings, prior: Prior) -> dict[str, dict[str, Any]]:
    """Return the same for each derived parameter. Its scale is that on which its prior is even."""
    labels = {}
    for name, values in prior.derive(prior.reference_draws).items() if signal.formulae else ():
        low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
        is_log = values.min() > 0 and high > 30 * low and median < 0.15 * high
        labels[name] = _label(signal, name, [None, None], "log" if is_log else "linear")
    return labels


def _label(signal: SignalSettings, name: str, ends: list[Any], scale: str) -> dict[str, Any]:
    latex = signal.built_in.latex if signal.built_in else {}
    symbol = latex.get(name) or r"\mathrm{" + name.replace("_", r"\_") + "}"
    return {"unit": signal.units.get(name, ""), "latex": symbol, "range": ends, "scale": scale}


def stated_truth(
    signal: SignalSettings, stated: dict[str, float], prior: Prior, frequencies: Array
) -> tuple[dict[str, float], Array]:
    """Return all the true parameters, and their curve."""
    truth = prior.fixed | by_parameter("data.truth", stated, list(signal.priors))
    if missing := [name for name in signal.priors if name not in truth]:
        raise InputError(f"data.truth lacks {', '.join(missing)}. Give every parameter, or none.")
    curve = bind_model(signal, frequencies, list(truth), {})(np.array([list(truth.values())]))[0]
    if np.isnan(curve).any():
        raise InputError(f"data.truth: the signal model is not defined at {truth}. Change it.")
    return truth, curve
