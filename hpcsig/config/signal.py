"""The signal: its model, priors and training set."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import BeforeValidator

from hpcsig.config.fields import Count, Priors, Section, Whole, by_parameter, describe, key, respell
from hpcsig.config.file_keys import CurveFile, Kelvin
from hpcsig.config.needs import EMULATOR, PARAMETERS, SIGNAL_MODEL
from hpcsig.config.pace import FAST, SLOW, Pace
from hpcsig.errors import InputError, at_key
from hpcsig.signals.catalogue import BUILT_IN, GLOBALEMU, BuiltIn

NO_SIGNAL = "none"
_CURVES = 10**5  # in a training set, by default
_SLOW_CURVES = 512  # 20 modes of an emulator then leave 5% more residual than those of 2000 curves
_RESERVED = ("chain", "draw")  # the axes of the posterior


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class SignalTraining(CurveFile):
    curves: Count | None = key(
        None,
        "How many to draw, or the most to take from `file`. Default: 1e4 for `globalemu`, 512 "
        "for a slow model, and 1e6 for `flattened_gaussian` in the paper's fit, which is the grid "
        "with a trained foreground. Otherwise 1e5.",
    )
    priors: Priors = key(
        dict, "Where the training set's priors differ from `signal.priors`.", SIGNAL_MODEL
    )


class Signal(Section):
    model: str | None = key(
        None,
        "`flattened_gaussian`, `turning_point`, `globalemu`, `FILE.py:NAME`, `MODULE:NAME` or "
        "`none`.",
    )
    weights: str | None = key(
        None, "For `globalemu`: the folder in which it saved the model.", EMULATOR
    )
    parameters: list[str] | None = key(
        None,
        "For `globalemu`: the names of its inputs, in order. Default: `[fstar, Vc, fX, tau, "
        "alpha, nu_min, Rmfp]`.",
        EMULATOR,
    )
    logs: list[Whole | str] | None = key(
        None,
        "For `globalemu`: the parameters that were logged in training, by name or by position "
        "from 0. Default: the first three, if the ranges are like the released model's.",
        EMULATOR,
    )
    temperature_units: Kelvin | None = key(
        None,
        "For `globalemu`: `mK` or `K`, of the curves that it was trained on. Default: mK.",
        EMULATOR,
    )
    priors: Priors = key(
        dict,
        "For each parameter. Default for a built-in model: the paper's, or the trained ranges.",
        SIGNAL_MODEL,
    )
    constraints: Annotated[list[str], BeforeValidator(_listed)] | None = key(
        None,
        "Conditions that the prior obeys, such as `[nu0 - w > 55]`. It stays normalised.",
        PARAMETERS,
    )
    derived: dict[str, str] | None = key(
        None,
        "Formulae to report beside the parameters, such as `{z: 1420.4 / nu0 - 1}`.",
        PARAMETERS,
    )
    units: dict[str, str] = key(dict, "Of your own and derived parameters, for tables and figures.")
    vectorized: bool = key(False, "Your model takes (n, 1) arrays and returns (n, F).")
    slow: bool | None = key(
        None, "Spread every call over the ranks, and make few. Default: true for a scalar model."
    )
    training: SignalTraining = key(SignalTraining, "")
    max_terms: Count | None = key(None, "Signal terms in the grid. Default: 50, or what fits.")


@dataclass(frozen=True)
class SignalSettings:
    """The signal that a job fits.

    Attributes
    ----------
    model
        None if there are training curves alone, and ``NO_SIGNAL`` for a fit with no signal.
    built_in
        What is known of the model, unless it is the user's.
    priors, training_priors
        Of every parameter, in the model's order and spelling.
    constraints, formulae
        The conditions on the prior, and the derived parameters by name. They may use nuisance
        parameters too, so they are read once those are known.
    scalar
        Whether the model takes one point at a time.
    training, draws
        The file of curves, if there is one; otherwise, how many curves to draw.
    """

    model: str | None
    training: SignalTraining
    built_in: BuiltIn | None = None
    priors: dict[str, Any] = field(default_factory=dict)
    training_priors: dict[str, Any] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    scalar: bool = False
    slow: bool = False
    draws: int = 0
    constraints: tuple[str, ...] = ()
    formulae: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, config: Signal, emulator: BuiltIn | None = None) -> "SignalSettings":
        """Derive what follows from the kind of model, or from the `emulator` that it names."""
        model = model_name(config)
        if model in (None, NO_SIGNAL):
            SIGNAL_MODEL.refuse(config, "signal")
        if model is None:
            PARAMETERS.refuse(config, "signal")
        constraints = tuple(config.constraints or ())
        formulae = config.derived or {}
        check_names("signal.derived", formulae)
        if model == NO_SIGNAL:
            if config.training.file:
                raise InputError(
                    "signal.training.file has no use with signal.model: none. Remove it."
                )
            return cls(
                model,
                config.training,
                units=config.units,
                constraints=constraints,
                formulae=formulae,
            )
        built_in = emulator or BUILT_IN.get(model or "")
        priors, training_priors = _priors(config, built_in) if model else ({}, {})
        names = [*priors, *formulae]
        units = by_parameter("signal.units", config.units, names) if model else config.units
        scalar = model is not None and not built_in and not config.vectorized
        slow = scalar if config.slow is None else config.slow
        draws = config.training.curves or (
            _SLOW_CURVES if slow else built_in.curves if built_in else _CURVES
        )
        units = (built_in.units if built_in else {}) | units
        signal = cls(model, config.training, built_in, priors, training_priors, units, scalar, slow)
        return replace(signal, draws=draws, constraints=constraints, formulae=formulae)

    def without_calibrated_grid(self) -> "SignalSettings":
        """Draw fewer curves by default. The paper's million steady only the grid's last modes."""
        return self if self.training.curves else replace(self, draws=min(self.draws, _CURVES))

    @property
    def pace(self) -> Pace:
        """The counts that suit the cost of a call."""
        return SLOW if self.slow else FAST

    @property
    def is_simple(self) -> bool:
        """Whether a search by least squares is known to find all the modes of this model."""
        return self.built_in is not None and self.built_in.is_simple

    @property
    def band(self) -> tuple[float, float]:
        """The default band of a simulated experiment, in MHz."""
        return self.built_in.band if self.built_in else (50.0, 100.0)

    @property
    def derived(self) -> dict[str, Any]:
        """The keys of ``signal`` that say the same."""
        if self.model == NO_SIGNAL:
            return {"model": self.model}
        training: dict[str, Any] = {"priors": self.training_priors}
        if self.training.file is None:
            training["curves"] = self.draws
        keys = ("model", "priors", "units", "slow")
        return {key: getattr(self, key) for key in keys} | {"training": training}


def model_name(config: Signal) -> str | None:
    """Return the model, in its own spelling."""
    if config.model is None and config.training.file is None:
        raise InputError(
            "signal.model is missing. Set it to flattened_gaussian, turning_point, globalemu or "
            "FILE.py:NAME, or give curves in signal.training.file."
        )
    if config.model is None or ":" in config.model:
        return config.model
    with at_key("signal.model"):
        models = [*BUILT_IN, GLOBALEMU, NO_SIGNAL, "FILE.py:NAME"]
        return respell([config.model.strip()], models, "model")[0]


def check_names(key: str, names: Iterable[str]) -> None:
    """Refuse what cannot name a parameter."""
    for name in names:
        if not name.isidentifier() or name in _RESERVED:
            raise InputError(f"{key}: '{name}' cannot name a parameter. Choose another name.")


def _priors(config: Signal, built_in: BuiltIn | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the priors of the chains, and those of the training set."""
    usual = {name: describe(d) for name, d in built_in.sampling.items()} if built_in else {}
    if not built_in:
        check_names("signal.priors", config.priors)
    names = list(usual or config.priors)
    if not names:
        raise InputError("signal.priors is empty. Give a prior for each parameter of your model.")
    priors = usual | by_parameter("signal.priors", config.priors, names)
    # The training set follows the chains' priors, except where both are the paper's.
    training = {
        name: describe(built_in.training[name]) if built_in and prior == usual[name] else prior
        for name, prior in priors.items()
    }
    return priors, training | by_parameter("signal.training.priors", config.training.priors, names)
