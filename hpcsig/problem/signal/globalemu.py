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
from hpcsig.readers.formats.units import KELVIN
from hpcsig.readers.models.globalemu import read_network
from hpcsig.signals.catalogue import GLOBALEMU, GLOBALEMU_PARAMETERS, BuiltIn, emulator
from hpcsig.signals.distributions import Distribution
from hpcsig.signals.models import BuiltInModel
from hpcsig.signals.network import ZERO_IN_LOG, Network
from hpcsig.signals.priors import Prior

# Of a trained range. Its ends are the extremes of random draws, just inside the intended ones.
_SLACK = 0.01
# The largest log10 that can be meant: fstar is a fraction, and no halo has Vc of 10,000 km/s.
_LARGEST_LOG = {"fstar": 0.1, "Vc": 4.0}
_ANY_LOG = 99.0
# In K. Every real signal is deeper, in the dark ages too, unless its kelvins were taken for mK.
_FAINTEST = 5e-3
# globalemu scales its baseline to a training curve's last value. Above this redshift that is
# several mK, whatever the astrophysics, so a baseline under _FAINTEST_BASELINE K was not in mK.
_DARK_AGES = 35.0
_FAINTEST_BASELINE = 1e-4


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
        network = read_network(Path(config.weights), KELVIN[config.temperature_units or "mK"])
    names = _names(config, len(network.least))
    network = replace(network, logged=_logged(config, names, network))
    model = emulator(network, names)
    _check_output(model, network, config.temperature_units)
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
    if config.logs is None and not _is_like_the_release(names, network):
        ends = zip(names, network.least, network.most, strict=True)
        raise InputError(
            "signal.logs is missing, and the folder does not record it. Give the `logs` that were "
            "passed to globalemu's process(), whose default is [] since its version 1.9, and was "
            "[0, 1, 2] before. The ranges in the folder, in log10 if logged, are "
            f"{', '.join(f'{name} {low:.3g} to {high:.3g}' for name, low, high in ends)}."
        )
    logs = names[:3] if config.logs is None else config.logs
    words = [names[i] if isinstance(i, int) and i < len(names) else str(i) for i in logs]
    with at_key("signal.logs"):
        logged = np.isin(names, respell(words, names, "parameter"))
    if (absurd := logged & ~_could_be_logged(names, network)).any():
        i = absurd.argmax()
        raise InputError(
            f"signal.logs: {names[i]} was trained from {network.least[i]:g} to "
            f"{network.most[i]:g}, which cannot be logarithms. List only the logged parameters."
        )
    return logged


def _could_be_logged(names: list[str], network: Network) -> Array:
    largest = np.array([_LARGEST_LOG.get(name, _ANY_LOG) for name in names])
    return (network.least > -_ANY_LOG) & (network.most < largest)


def _is_like_the_release(names: list[str], network: Network) -> bool:
    """Tell whether the ranges show that the first three of the usual seven alone are logged."""
    if names != list(GLOBALEMU_PARAMETERS):
        return False
    # Each is positive, so a range that reaches below 0 is of logarithms. Vc and Rmfp are told by
    # their size, and alpha is logged by no one.
    is_logged = network.least < 0
    is_logged[[1, 6]] = network.most[[1, 6]] < (_LARGEST_LOG["Vc"], 2.5)
    return is_logged.tolist() == [True] * 3 + [False] * 4


def _check_output(model: BuiltIn, network: Network, unit: str | None) -> None:
    """The folder does not say what the network gives. Only its values show x_HI, or kelvins."""
    prior = Prior(model.training)
    bound = BuiltInModel.bind(model, np.linspace(*network.band, 32), prior.names, {})
    curves = bound(prior.draw(np.random.default_rng(0), 64))
    output = curves / KELVIN[unit or "mK"]
    if (
        not network.baseline.any()
        and output.min() > -0.5
        and output.max() < 1.5
        and output.mean() > 0.05
    ):
        raise InputError(
            "signal.weights: this model's output stays near 0 to 1, so it gives a neutral "
            "fraction. Name a model of the brightness temperature."
        )
    is_faint = 0 < np.abs(network.baseline).max() < _FAINTEST_BASELINE
    if unit is None and (
        np.abs(curves).max() < _FAINTEST or (is_faint and network.redshifts[-1] > _DARK_AGES)
    ):
        raise InputError(
            f"signal.weights: this model's output reaches only {np.abs(output).max():.2g}, so it "
            "may have been trained in K. Set signal.temperature_units to K or mK."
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
