"""Components whose shape depends on parameters: a free ripple, and the user's own function."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.fields import by_parameter, distribution
from hpcsig.errors import InputError
from hpcsig.inference.likelihood.nuisance import Shape
from hpcsig.linear.analytic import ripples
from hpcsig.parallel import stop
from hpcsig.problem.foreground.fixed_basis import coefficient_prior
from hpcsig.readers.models.user_model import UserModel, version_of
from hpcsig.signals.priors import Distribution, Prior


@dataclass(frozen=True)
class Ripple:
    """A sine and a cosine. Of its `period` and `damping`, those that are None are fitted."""

    frequencies: Array
    period: float | None
    damping: float | None
    priors: dict[str, Distribution]
    units: dict[str, str]
    shapes: list[Shape]

    def curves(self, theta: Array, signals: Array) -> Array:
        periods = theta[:, 0] if self.period is None else np.full(len(theta), self.period)
        dampings = theta[:, -1] if self.damping is None else np.full(len(theta), self.damping)
        return ripples(self.frequencies, periods, None if self.damping == 0 else dampings)


def free_ripple(name: str, basis: schema.Modes, frequencies: Array, pattern: Array) -> Ripple:
    """Build the component `name`, whose period or damping has a prior."""
    given = {"period": basis.period, "damping": basis.damping or 0.0}
    priors = {f"{name}_{k}": distribution(v) for k, v in given.items() if isinstance(v, dict)}
    period, damping = (None if isinstance(value, dict) else value for value in given.values())
    mean, std = coefficient_prior(basis, 2, f"components.{name}.basis")
    shapes = _shapes(pattern, mean, np.full(2, np.inf) if std is None else std)
    units = {} if period else {f"{name}_period": "MHz"}
    return Ripple(frequencies, period, damping, priors, units, shapes)


@dataclass(frozen=True)
class OwnCurves:
    """What the user's function returns."""

    model: UserModel
    priors: dict[str, Distribution]
    units: dict[str, str]
    shapes: list[Shape]

    def curves(self, theta: Array, signals: Array) -> Array:
        return self.model(theta).reshape(len(theta), len(self.shapes), -1)


def own_curves(
    name: str, config: schema.Component, frequencies: Array, pattern: Array
) -> OwnCurves:
    """Load and check ``components.NAME.model``."""
    key, function, count = f"components.{name}", str(config.model), config.terms or 1
    if ":" not in function:
        raise InputError(f"{key}.model names your function. Write it as FILE.py:NAME.")
    given = {parameter: distribution(prior) for parameter, prior in config.priors.items()}
    free = {parameter: prior for parameter, prior in given.items() if prior.kind != "fixed"}
    if not free:
        raise InputError(
            f"{key}.priors leaves nothing to fit. Give a prior for each parameter of the function, "
            f"or save its curves as {key}.basis.file."
        )
    model = UserModel(
        name=function,
        version=version_of(function),
        frequencies=frequencies,
        parameters=tuple(free),
        fixed={p: prior.arguments[0] for p, prior in given.items() if p not in free},
        vectorized=config.vectorized,
        poll=stop.poll,
        key=f"{key}.model",
        rows=count if count > 1 else None,
    )
    model.check_signature()
    model(Prior(free).transform(np.full((2, len(free)), 0.5)))  # a wrong shape is refused now
    mean, std = coefficient_prior(config, count, key)
    units = by_parameter(f"{key}.units", config.units, list(given))
    return OwnCurves(
        model,
        {f"{name}_{parameter}": prior for parameter, prior in free.items()},
        {f"{name}_{parameter}": unit for parameter, unit in units.items() if parameter in free},
        _shapes(pattern, np.ones(count), np.zeros(count))
        if std is None
        else _shapes(pattern, mean, std),
    )


def _shapes(pattern: Array, mean: Array, std: Array) -> list[Shape]:
    return [Shape(pattern, *prior) for prior in zip(mean.tolist(), std.tolist(), strict=True)]
