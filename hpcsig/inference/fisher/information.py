"""What one set of data can tell of the signal and the templates, with its modes marginalised."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.covariance import Covariance, root_of
from hpcsig.inference.likelihood.noise_levels import level_information
from hpcsig.linear.components import Component
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.gaussian_term import with_noise_scaled
from hpcsig.linear.observation import Observation

_LEAST_INFORMATION = 1e-9  # on a noise level, since modes that take up all the data leave none


@dataclass(frozen=True)
class Information:
    """A change x (P F,) in K, in the curves on P patterns, costs a chi2 of |`root` x|^2.

    `of_noise` (D, D) is the Fisher matrix of the logarithms of the noise levels.
    """

    root: Array
    of_noise: Array

    @property
    def noise_precisions(self) -> Array:
        """(D,): one over the variance of each level's logarithm, with the others unknown."""
        floor = _LEAST_INFORMATION * np.eye(len(self.of_noise))
        return 1 / np.diag(np.linalg.inv(self.of_noise + floor))

    @classmethod
    def of(
        cls,
        observation: Observation,
        patterns: Array,
        foreground: Sequence[Component],
        extras: Sequence[Component],
        scale: float | Array,
        levels: Array | None = None,
    ) -> "Information":
        """Marginalise at `scale` times the noise: one number, or (S,).

        `levels` (S,) numbers the noise level of each spectrum, if they differ. With no
        `foreground`, all modes are known, and so is the noise.
        """
        scaled = observation.with_noise_scaled(scale)
        expansion = Expansion(scaled, patterns / scaled.error)
        if not foreground:
            gram = expansion.gram()
            return cls(root_of(gram, gram.max()), np.empty((0, 0)))
        foreground = with_noise_scaled(foreground, observation, scale)
        extras = with_noise_scaled(extras, observation, scale)
        covariance = Covariance(scaled, foreground, extras)
        if levels is None:
            of_noise = np.array([[2 * covariance.noise_dof]])
        else:
            of_noise = level_information(scaled, foreground, extras, levels)
        return cls(covariance.gram_root(expansion), of_noise)
