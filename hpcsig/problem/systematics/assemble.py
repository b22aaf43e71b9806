"""The components and stages of a config, sorted into what is fitted and what is true."""

import re

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import schema
from hpcsig.config.needs import OWN_FUNCTION, TRAINING_SET
from hpcsig.config.true_experiment import true_experiment
from hpcsig.errors import InputError
from hpcsig.inference.processes.covariances import Clock
from hpcsig.instrument.stages import Stage
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.forward_model import build_stages
from hpcsig.problem.foreground.fixed_basis import FixedForeground, check_modes, is_free
from hpcsig.problem.notes import Notes
from hpcsig.problem.systematics.bases import FixedBasis, TrainedBasis
from hpcsig.problem.systematics.components import AddedComponent, Placement
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.problem.systematics.processes import check_process_size, gaussian_process
from hpcsig.problem.systematics.robust import default_processes
from hpcsig.problem.systematics.templates import free_ripple, own_curves
from hpcsig.problem.training_sets import as_measured


def build_systematics(
    config: schema.Config,
    observation: Observation,
    fixed: FixedForeground | None,
    level: NoiseLevel | None,
    clock: Clock | None,
    notes: Notes,
) -> tuple[Systematics, Systematics]:
    """Return the systematics of the fit, and those of the true model."""
    stated = config.components | _robust(config, observation, clock)
    components = {
        name: build_component(name, keys, observation, clock) for name, keys in stated.items()
    }
    fitted = {name: components[name] for name, keys in stated.items() if keys.fitted}
    notes.warnings += _interchangeable(
        {name: stated[name] for name in fitted}, config.signal.constraints or []
    )
    derived = {
        name: keys.filled(components[name].derived) for name, keys in config.components.items()
    }
    notes.derived.append({"components": derived})
    stages = build_stages(config.experiment, observation.frequencies)
    true_stages = build_stages(true_experiment(config), observation.frequencies)
    if fixed:
        fitted |= {s.name: _linearised(s, fixed.fitted, observation) for s in stages.values()}
    return (
        Systematics(observation.response, fitted, stages, level),
        Systematics(observation.response, components, true_stages, level),
    )


def _robust(
    config: schema.Config, observation: Observation, clock: Clock | None
) -> dict[str, schema.ComponentKeys]:
    """Return the components that ``robust`` adds."""
    added = default_processes(observation, clock) if config.robust else {}
    if taken := [name for name in added if name in config.components]:
        raise InputError(
            f"components.{taken[0]} is one of the components that robust: true adds. Rename it; "
            "or, if you have copied them all, remove robust."
        )
    return added


def build_component(
    name: str, config: schema.ComponentKeys, observation: Observation, clock: Clock | None
) -> AddedComponent:
    """Check one of ``components``, and build the kind that its keys call for."""
    key = f"components.{name}"
    file = config.training and config.training.file
    if sum(kind is not None for kind in (file, config.basis, config.model, config.process)) != 1:
        raise InputError(
            f"{key} needs either training: {{file: PATH}}, a basis, a model or a process. Give one."
        )
    if config.model is not None:
        return own_curves(name, config, observation)
    OWN_FUNCTION.refuse(config, key)
    if file:
        return TrainedBasis.of(name, config, observation)
    TRAINING_SET.refuse(config, key)
    if config.basis is None:
        component = gaussian_process(name, config, observation, clock)
        if config.fitted:
            check_process_size(name, component.process)
        return component
    check_modes(config.basis, f"{key}.basis")
    if not config.fitted and config.basis.prior_std is None:
        raise InputError(f"{key} is only simulated, which needs a size. Add basis.prior_std.")
    if is_free(config.basis):
        return free_ripple(name, config, observation)
    return FixedBasis.of(name, config, observation)


def _interchangeable(
    components: dict[str, schema.ComponentKeys], constraints: list[str]
) -> list[str]:
    """Warn of components that are alike, unless the `constraints` tell them apart."""
    alike: dict[str, list[str]] = {}
    for name, keys in components.items():
        is_named = any(re.search(rf"\b{re.escape(name)}_\w", text) for text in constraints)
        if (keys.model or is_free(keys.basis or schema.Modes())) and not is_named:
            alike.setdefault(repr(keys), []).append(name)
    return [
        f"The components {', '.join(names[:-1])} and {names[-1]} are alike, so each mode of the "
        "posterior has a twin with two of them swapped. If the chains miss it, ln Z is low by ln 2 "
        "or more. Order them with signal.constraints, or give them priors that do not overlap."
        for names in alike.values()
        if len(names) > 1
    ]


def _linearised(stage: Stage, foreground: Array, observation: Observation) -> FixedBasis:
    """Return what a `stage` does to the `foreground` (S, F) of a basis, which may not span it.

    Each mode is the change for one sigma of one of the stage's values, in K.
    """
    steps = np.vstack([np.zeros(len(stage.scatter)), np.diag(stage.scatter)])
    spectra = stage(as_measured(foreground, observation), steps).foreground
    where = Placement(np.arange(len(foreground)), np.ones(len(foreground)))
    term = GaussianTerm.about_zero(where.spectra, spectra[1:] - spectra[0])
    return FixedBasis(where, term, term.placed(observation))
