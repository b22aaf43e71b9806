"""The emulator problems in ``$HPCSIG_DATA/emulators``, their references, and two peer samplers."""

import json
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig import build_posterior
from hpcsig.arrays import Array
from hpcsig.config.source import read_config
from hpcsig.inference import Posterior

if not (FOLDER := Path(os.environ.get("HPCSIG_DATA", ""), "emulators").absolute()).is_dir():
    sys.exit(f"{FOLDER} is missing. Set HPCSIG_DATA to the folder that holds emulators/.")
LEVELS = np.array([0.005, 0.025, 0.16, 0.5, 0.84, 0.975, 0.995])
# Overrides that change how a problem's globalemu is evaluated, and not its posterior.
BUILT_IN = (
    "signal.model=globalemu",
    f"signal.weights={FOLDER}/T_release",
    "signal.vectorized=false",
)
SCALAR = (f"signal.model={FOLDER}/models.py:globalemu_scalar", "signal.vectorized=false")


def config_of(problem: str) -> Path:
    """Return a problem's config."""
    return FOLDER / "problems" / problem / "config.yaml"


def posterior_of(problem: str, *overrides: str) -> Posterior:
    """Return a problem's posterior, for a peer."""
    return build_posterior(read_config(config_of(problem), overrides).document)


@dataclass(frozen=True)
class Reference:
    """Another sampler's ln Z, and its `quantiles` (d, levels) from `ess` effective samples."""

    method: str
    quantiles: Array
    ln_z: float
    ess: float
    calls: int
    seconds: float = np.nan  # of CPU

    @classmethod
    def read(cls, run: dict[str, Any]) -> "Reference":
        """Take one of the runs in a ``reference.json``."""
        quantiles = np.array(list(run["quantiles"].values()))
        return cls(run["method"], quantiles, run["ln_z"], run["ess"], run["calls"])

    @classmethod
    def of(cls, problem: str) -> "Reference":
        """Return the most precise run that comes with a problem."""
        path = config_of(problem).with_name("reference.json")
        return cls.read(json.loads(path.read_text())["runs"][0])

    def shares(self, samples: Array) -> Array:
        """Return the share of `samples` (n, d) below each of the quantiles."""
        return (samples[:, :, None] < self.quantiles).mean(axis=0)


def _quantiles(points: Array, weights: Array) -> Array:
    return np.quantile(points, LEVELS, axis=0, weights=weights, method="inverted_cdf").T


def with_nautilus(posterior: Posterior, live_points: int = 2000, size: int = 10_000) -> Reference:
    """Run nautilus until its effective `size` is reached. The defaults are its own."""
    import nautilus

    began = time.process_time()
    sampler = nautilus.Sampler(
        posterior.prior.transform,
        posterior.nested_log_likelihood,
        n_dim=len(posterior.names),
        n_live=live_points,
        vectorized=True,
        seed=1,
    )
    sampler.run(n_eff=size)
    seconds = time.process_time() - began
    points, log_weights, _ = sampler.posterior()
    quantiles = _quantiles(points, np.exp(log_weights))
    return Reference("nautilus", quantiles, sampler.log_z, sampler.n_eff, sampler.n_like, seconds)


def with_ultranest(posterior: Posterior, slices: int = 0) -> Reference:
    """Run UltraNest with its defaults, or with so many `slices` from one point to the next."""
    import ultranest
    from ultranest import popstepsampler

    np.random.seed(1)  # noqa: NPY002 - the only seed that it takes
    began = time.process_time()
    sampler = ultranest.ReactiveNestedSampler(
        list(posterior.names),
        lambda theta: np.maximum(posterior.nested_log_likelihood(theta), -1e100),
        posterior.prior.transform,
        vectorized=True,
    )
    if slices:
        direction = popstepsampler.generate_mixture_random_direction
        sampler.stepsampler = popstepsampler.PopulationSimpleSliceSampler(200, slices, direction)
    found = sampler.run(
        show_status=False, viz_callback=False, min_num_live_points=1000 if slices else 400
    )
    seconds, weighted = time.process_time() - began, found["weighted_samples"]
    quantiles = _quantiles(weighted["points"], weighted["weights"])
    return Reference("UltraNest", quantiles, found["logz"], found["ess"], found["ncall"], seconds)
