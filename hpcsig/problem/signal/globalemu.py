"""``signal.model: globalemu``: its folder, its parameters, and the ranges in which it holds."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.fields import describe, distribution, respell
from hpcsig.config.needs import EMULATOR
from hpcsig.config.signal import Signal, SignalSettings, check_names, model_name
from hpcsig.errors import InputError, at_key
from hpcsig.readers.models.globalemu import read_network
from hpcsig.signals.catalogue import GLOBALEMU, GLOBALEMU_PARAMETERS, BuiltIn, emulator
from hpcsig.signals.distributions import Distribution
from hpcsig.signals.models import BuiltInModel
from hpcsig.signals.network import ZERO_IN_LOG, Network
from hpcsig.signals.priors import Prior

# Of a trained range. Its ends are the extremes of random draws, just inside the intended ones.
_SLACK = 0.01


def load_emulator(config: Signal) -> BuiltIn | None:
    """Return the emulator that the config names, if it names one."""
    if model_name(config) != GLOBALEMU:
        EMULATOR.refuse(config, "signal")
        return None
    if config.weights is None:
        raise InputError(
            "signal.weights is missing. Set it to the folder in which globalemu saved the model."
        )
    with at_key("signal.weights"):
        network = read_network(Path(config.weights))
    names = _names(config, len(network.least))
    network = replace(network, logged=_logged(config, names, network))
    model = emulator(network, names)
    _refuse_neutral_fraction(model, network)
    return model


def _names(config: Signal, size: int) -> list[str]:
    names = list(GLOBALEMU_PARAMETERS) if config.parameters is None else config.parameters
    check_names("signal.parameters", names)
    if len(names) != size or len(set(names)) != size:
        raise InputError(
            f"signal.parameters: this emulator takes {size} parameters. List {size} different "
            "names, in the order of the training data's columns."
        )
    return names


def _logged(config: Signal, names: list[str], network: Network) -> Array:
    if config.logs is None and config.parameters not in (None, list(GLOBALEMU_PARAMETERS)):
        raise InputError(
            "signal.logs is missing, and the folder does not record it. List the parameters that "
            "were logged in training (globalemu's default is [0, 1, 2]), or give []."
        )
    logs = names[:3] if config.logs is None else config.logs
    words = [names[i] if isinstance(i, int) and i < len(names) else str(i) for i in logs]
    with at_key("signal.logs"):
        logged = np.isin(names, respell(words, names, "parameter"))
    if (absurd := logged & (np.maximum(-network.least, network.most) > 99)).any():
        i = absurd.argmax()
        raise InputError(
            f"signal.logs: {names[i]} was trained from {network.least[i]:g} to "
            f"{network.most[i]:g}, which cannot be logarithms. List only the logged parameters."
        )
    return logged


def _refuse_neutral_fraction(model: BuiltIn, network: Network) -> None:
    """globalemu saves a model of x_HI in the same way, and only its values tell it apart."""
    if network.baseline.any():
        return
    prior = Prior(model.training)
    curves = BuiltInModel.bind(model, np.linspace(*network.band, 32), prior.names, {})
    if np.abs(curves(prior.draw(np.random.default_rng(0), 64))).max() < 1.5e-3:
        raise InputError(
            "signal.weights: this model's output stays near 0 to 1, so it gives a neutral fraction "
            "or is not in mK. Name a model of the brightness temperature in mK."
        )


def within_training(signal: SignalSettings) -> SignalSettings:
    """Cut normal priors to the trained ranges, and refuse others that reach beyond them."""
    assert signal.built_in
    trained = signal.built_in.training

    def kept(key: str, priors: dict[str, Any]) -> dict[str, Any]:
        return {
            name: describe(_within(f"{key}.{name}", distribution(prior), trained[name]))
            for name, prior in priors.items()
        }

    return replace(
        signal,
        priors=kept("signal.priors", signal.priors),
        training_priors=kept("signal.training.priors", signal.training_priors),
    )


def _within(key: str, prior: Distribution, trained: Distribution) -> Distribution:
    low, high = trained.arguments
    if prior.kind == "normal" and low <= prior.arguments[0] <= high:
        return Distribution("truncated_normal", (*prior.arguments, low, high))
    ends = np.array(prior.support)
    if trained.kind == "log_uniform":
        with np.errstate(invalid="ignore"):
            places = np.log(np.where(ends == 0, ZERO_IN_LOG, ends) / low) / np.log(high / low)
    else:
        places = (ends - low) / (high - low)
    if not (np.abs(places - 0.5) <= 0.5 + _SLACK).all():
        raise InputError(
            f"{key}: the emulator was trained from {low:.4g} to {high:.4g}, and is not to be "
            "trusted beyond. Keep the prior within that range."
        )
    return prior
