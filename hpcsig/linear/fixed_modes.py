"""A fixed basis, with flat or normal priors on its coefficients."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.linear.basis import Basis, fixed_basis
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation


@dataclass(frozen=True)
class FixedModes:
    """`modes` (k, ..., F), and the `mean` and `std` (k,) of their coefficients: None if flat."""

    modes: Array
    mean: Array
    std: Array | None

    def placed(self, observation: Observation, spectra: Array) -> Component:
        """Whiten and orthonormalise the modes, which cover `spectra`."""
        live = observation.live[spectra].ravel()
        whitened = observation.whiten_flat(spectra, self.modes)
        if self.std is None:
            return Component(spectra, fixed_basis(whitened, np.where(live, 1.0, np.inf)))
        # QR first, so that the span is exact however widely the priors' widths differ.
        span, triangle = np.linalg.qr(whitened[:, live].T)
        turn, std, _ = np.linalg.svd(triangle * self.std, full_matrices=False)
        modes = np.zeros((len(std), len(live)))
        modes[:, live] = (span @ turn).T
        mean = packed(triangle @ self.mean @ turn)
        return Component(spectra, Basis(modes, mean, std, np.empty(0)))

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` curves from the prior, or its mean if it is flat."""
        scatter = 0.0 if self.std is None else self.std
        coefficients = self.mean + scatter * rng.standard_normal((count, len(self.mean)))
        return np.tensordot(coefficients, self.modes, 1)
