"""Components whose shape depends on parameters: a free ripple, and the user's own function."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.fields import by_parameter, distribution
from hpcsig.errors import InputError
from hpcsig.inference.likelihood.nuisance import Template
from hpcsig.linear.analytic import ripples
from hpcsig.linear.observation import Observation
from hpcsig.parallel import stop
from hpcsig.problem.foreground.fixed_basis import coefficient_prior
from hpcsig.problem.systematics.components import AddedComponent, Placement
from hpcsig.readers.models.user_model import UserModel, version_of
from hpcsig.signals.priors import Prior


@dataclass(frozen=True)
class Ripple(AddedComponent):
    """A sine and a cosine. Of its `period` and `damping`, those that are None are fitted."""

    frequencies: Array
    period: float | None
    damping: float | None

    def curves(self, theta: Array) -> Array:
        periods = theta[:, 0] if self.period is None else np.full(len(theta), self.period)
        dampings = theta[:, -1] if self.damping is None else np.full(len(theta), self.damping)
        return ripples(self.frequencies, periods, None if self.damping == 0 else dampings)


def free_ripple(name: str, config: schema.ComponentKeys, observation: Observation) -> Ripple:
    """Build the component `name`, whose period or damping has a prior."""
    assert config.basis is not None
    key = f"components.{name}"
    stated = config.basis
    values = {"period": stated.period, "damping": stated.damping or 0.0}
    period, damping = (None if isinstance(value, dict) else value for value in values.values())
    mean, std = coefficient_prior(stated, 2, f"{key}.basis")
    std = np.full(2, np.inf) if std is None else std
    where = Placement.of(key, config, observation)
    return Ripple(
        where,
        observation.frequencies,
        period,
        damping,
        priors={f"{name}_{k}": distribution(v) for k, v in values.items() if isinstance(v, dict)},
        units={} if period else {f"{name}_period": "MHz"},
        templates=_templates(where.pattern(observation), mean, std),
    )


@dataclass(frozen=True)
class OwnCurves(AddedComponent):
    """What the user's function returns."""

    model: UserModel

    def curves(self, theta: Array) -> Array:
        return self.model(theta).reshape(len(theta), len(self.templates), -1)


def own_curves(name: str, config: schema.ComponentKeys, observation: Observation) -> OwnCurves:
    """Load and check ``components.NAME.model``."""
    key = f"components.{name}"
    function = str(config.model)
    count = config.terms or 1
    where = Placement.of(key, config, observation)
    if ":" not in function:
        raise InputError(f"{key}.model names your function. Write it as FILE.py:NAME.")
    priors = {parameter: distribution(prior) for parameter, prior in config.priors.items()}
    free = {parameter: prior for parameter, prior in priors.items() if prior.kind != "fixed"}
    if not free:
        raise InputError(
            f"{key}.priors leaves nothing to fit. Give a prior for each parameter of the function, "
            f"or save its curves as {key}.basis.file."
        )
    model = UserModel(
        name=function,
        version=version_of(function),
        frequencies=observation.frequencies,
        parameters=tuple(free),
        fixed={p: prior.arguments[0] for p, prior in priors.items() if p not in free},
        vectorized=config.vectorized,
        poll=stop.poll,
        key=f"{key}.model",
        rows=count if count > 1 else None,
    )
    model.check_signature()
    model(Prior(free).transform(np.full((2, len(free)), 0.5)))  # a wrong shape is refused now
    mean, std = coefficient_prior(config, count, key)
    units = by_parameter(f"{key}.units", config.units, list(priors))
    if std is None:  # the curves are taken as they come
        mean = np.ones(count)
        std = np.zeros(count)
    return OwnCurves(
        where,
        model,
        priors={f"{name}_{parameter}": prior for parameter, prior in free.items()},
        units={f"{name}_{p}": unit for p, unit in units.items() if p in free},
        templates=_templates(where.pattern(observation), mean, std),
    )


def _templates(pattern: Array, mean: Array, std: Array) -> list[Template]:
    return [Template(pattern, *prior) for prior in zip(mean.tolist(), std.tolist(), strict=True)]
