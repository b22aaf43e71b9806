"""What one set of data can tell of the signal and the templates, with its modes marginalised."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.covariance import Covariance, root_of
from hpcsig.linear.components import Component
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation


@dataclass(frozen=True)
class Information:
    """A change x (P F,) in K, in the curves on P patterns, costs a chi2 of |`root` x|^2.

    The noise level is measured with `dof` degrees of freedom.
    """

    root: Array
    dof: float

    @classmethod
    def of(
        cls,
        observation: Observation,
        patterns: Array,
        foreground: Sequence[Component],
        extras: Sequence[Component],
        scale: float,
    ) -> "Information":
        """Marginalise at `scale` times the noise. With no `foreground`, all modes are known."""
        observation = observation.with_noise_scaled(scale)
        expansion = Expansion(observation, patterns / observation.error)
        if not foreground:
            gram = expansion.gram()
            return cls(root_of(gram, gram.max()), observation.size)
        covariance = Covariance(
            observation,
            [component.with_noise_scaled(scale) for component in foreground],
            [component.with_noise_scaled(scale) for component in extras],
        )
        return cls(covariance.gram_root(expansion), covariance.noise_dof)
