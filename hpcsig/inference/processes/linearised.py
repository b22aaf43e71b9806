"""The fit with a linearised model, under which the evidence of any hypothesis is analytic.

`Embedding` turns the model's output into x (P F,): the signal and the templates, added up on each
of P patterns of spectra. It adds T x to the data, and is linearised as

    x = centre + columns^T u,    u ~ N(0, 1)

so that the model is one more set of Gaussian modes, beside those of the processes.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.mixture import Embedding, NoiseLaw
from hpcsig.inference.processes.conditional import Conditional, inverse_root
from hpcsig.inference.processes.hypotheses import Hypothesis
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.modes import WeighedModes

# The Gaussian that is matched to the prior only has to lead the search to likely hypotheses. More
# curves and modes would follow the prior more closely, and make every step of that search slower.
_PRIOR_CURVES = 1024
_PRIOR_MODES = 24
_WIDEST_TEMPLATE = 1.0  # K; a template with a wider prior would take all of those modes


@dataclass(frozen=True)
class Linearisation:
    """A model that is `centre` (P F,) plus `columns` (m, P F) with unit normal coefficients."""

    centre: Array
    columns: Array


def matched_to_prior(embedding: Embedding, outputs: Array) -> Linearisation:
    """Return the Gaussian with the mean and covariance of the model's `outputs` under its prior.

    This is moment matching. The columns are the leading principal components.
    """
    outputs = outputs[np.isfinite(outputs).all(axis=1)][:_PRIOR_CURVES]
    vectors = embedding(outputs)[..., :-1]  # the mean model, then each free template: (1 + J, n, .)
    centre = vectors[0].mean(axis=0)
    vectors[0] -= centre
    vectors[1:] *= np.minimum(embedding.stds, _WIDEST_TEMPLATE)[:, None, None]
    rows = vectors.reshape(-1, len(centre)) / math.sqrt(len(outputs))  # rows^T rows = covariance

    # rows^T rows and rows rows^T have the same eigenvalues, so the smaller will do.
    is_tall = len(rows) > len(centre)
    variances, axes = np.linalg.eigh(rows.T @ rows if is_tall else rows @ rows.T)
    variances = np.maximum(variances[-_PRIOR_MODES:], 0)
    axes = axes[:, -_PRIOR_MODES:].T
    columns = np.sqrt(variances)[:, None] * axes if is_tall else axes @ rows
    return Linearisation(centre, columns[variances > 0])


@dataclass(frozen=True)
class LinearisedFit:
    """The data less the centre of a `linearisation`, which leaves a residual r.

    Attributes
    ----------
    pull, chi2
        Q r (1, cells), and r^T Q r (1,).
    model_modes
        The columns of the linearisation, as they appear in the data.
    """

    library: Library
    noise: NoiseLaw
    linearisation: Linearisation
    pull: Array
    chi2: Array
    model_modes: WeighedModes

    @classmethod
    def of(
        cls,
        library: Library,
        noise: NoiseLaw,
        data_pull: Array,
        data_chi2: float,
        linearisation: Linearisation,
    ) -> "LinearisedFit":
        """Take the centre from data d, for which Q d is `data_pull` and d^T Q d is `data_chi2`."""
        centre = library.modes(library.expanded(linearisation.centre[None]))
        pull = data_pull - centre.weighed
        chi2 = data_chi2 - (data_pull + pull) @ centre.curves[0]
        model_modes = library.modes(library.expanded(linearisation.columns))
        return cls(library, noise, linearisation, pull, chi2, model_modes)

    def given(self, hypothesis: Hypothesis) -> Conditional:
        """Integrate out the model's coefficients, and those of the processes of `hypothesis`."""
        return Conditional.of(WeighedModes.joined(self._modes(hypothesis)), self.pull, self.chi2)

    def curves(self, hypothesis: Hypothesis, rng: np.random.Generator | None = None) -> list[Array]:
        """Return what the model's columns, and then each filled slot, add to the data.

        Each curve (cells,) is in K. It is the posterior mean, or with `rng` a posterior draw. For
        modes M, the coefficients have the precision L L^T = 1 + M Q M^T, and so are
        L^-T (L^-1 M Q r + z), where z is zero for the mean, and normal for a draw.
        """
        groups = self._modes(hypothesis)
        modes = WeighedModes.joined(groups)
        inverse, _ = inverse_root(modes.curves @ modes.weighed.T)
        whitened = inverse @ (modes.curves @ self.pull[0])
        if rng:
            noise_ratio = self.noise.best_ratio(self.chi2[0] - whitened @ whitened)
            whitened += noise_ratio * rng.standard_normal(len(whitened))
        ends = np.cumsum([len(group.curves) for group in groups])
        coefficients = np.split(whitened @ inverse, ends[:-1])
        return [values @ group.curves for values, group in zip(coefficients, groups, strict=True)]

    def _modes(self, hypothesis: Hypothesis) -> list[WeighedModes]:
        return [self.model_modes, *self.library.modes_in(hypothesis)]
