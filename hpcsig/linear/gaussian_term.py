"""Whatever enters the data linearly, with coefficients that are normal or have a flat prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.linear.basis import Basis, fixed_basis
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation

# A matrix that was saved with seven digits is no nearer than this to being a covariance.
_SAVED_DIGITS = 1e-6


@dataclass(frozen=True)
class GaussianTerm:
    """k modes on some spectra, which all share one set of coefficients c::

        data[spectra] += sum over k of c[k] (added[k] + response[k] x signal)
        c = mean + std x (correlation_root z),    with z unit normal

    The spectra may be of any groups and, once the term is :meth:`moved`, of any data sets.

    Attributes
    ----------
    spectra
        (s,): the rows of the data that it spans.
    added
        (k, s, F) in K, for a unit of each coefficient.
    mean, std
        (k,): of each coefficient. With no `std` the prior is flat.
    correlation_root
        (k, r): R, where R R^T is the coefficients' correlation. None if they are independent.
        It is kept apart from `std`, so that widths may differ by any factor at no cost in digits.
    response
        (k, s, F): the change in the signal's response. None if the term does not follow the signal.
    """

    spectra: Array
    added: Array
    mean: Array
    std: Array | None
    correlation_root: Array | None = None
    response: Array | None = None

    @classmethod
    def about_zero(cls, spectra: Array, added: Array, std: float = 1.0) -> "GaussianTerm":
        """Return the modes `added` (k, s, F), with independent coefficients of one `std`."""
        return cls(spectra, added, np.zeros(len(added)), np.full(len(added), std))

    @classmethod
    def of_response(cls, spectra: Array, errors: Array) -> "GaussianTerm":
        """Return independent `errors` (k, s, F) of the response, each of one sigma."""
        return replace(cls.about_zero(spectra, np.zeros(errors.shape)), response=errors)

    @classmethod
    def of_component(cls, component: Component, observation: Observation) -> "GaussianTerm":
        """Return in K the modes of a `component`, which are whitened by the `observation`."""
        basis = component.basis
        whitened = basis.modes.reshape(basis.terms, len(component.spectra), -1)
        added = observation.unwhiten_part(component.spectra, whitened)
        std = None if np.isinf(basis.prior_std).all() else basis.prior_std
        return cls(component.spectra, added, basis.prior_mean, std)

    @classmethod
    def shared(cls, pieces: Sequence["GaussianTerm"]) -> "GaussianTerm":
        """Give one set of coefficients to `pieces` that have one prior, on different spectra."""
        first = pieces[0]
        for piece in pieces:
            for name in ("mean", "std", "correlation_root"):
                if not np.array_equal(getattr(piece, name), getattr(first, name)):
                    raise ValueError(f"the pieces of a shared term differ in their {name}")
        spectra = np.concatenate([piece.spectra for piece in pieces])
        if len(np.unique(spectra)) < len(spectra):
            raise ValueError("the pieces of a shared term must be on different spectra")
        added = np.concatenate([piece.added for piece in pieces], axis=1)
        response = None
        if any(piece.response is not None for piece in pieces):
            responses = [0 * p.added if p.response is None else p.response for p in pieces]
            response = np.concatenate(responses, axis=1)
        return replace(first, spectra=spectra, added=added, response=response)

    @property
    def terms(self) -> int:
        """k, the number of coefficients."""
        return len(self.mean)

    def with_covariance(self, covariance: Array) -> "GaussianTerm":
        """Return the term with a `covariance` (k, k) of its coefficients, which may be singular."""
        if covariance.shape != (self.terms, self.terms):
            raise InputError(
                f"a covariance of shape {covariance.shape} does not suit {self.terms} modes. Give "
                "a row and a column for each."
            )
        std, correlation_root = _factorised(covariance)
        return replace(self, std=std, correlation_root=correlation_root)

    def at_signal(self, signal: Array) -> "GaussianTerm":
        """Hold the `signal` (F,) in K, which leaves only modes that add."""
        if self.response is None:
            return self
        return replace(self, added=self.added + self.response * signal, response=None)

    def moved(self, spectra: Array, channels: Array, width: int) -> "GaussianTerm":
        """Return it among other data sets, on a union of `width` channels.

        Spectrum i of its own data set is row ``spectra[i]`` there, and its channel j is column
        ``channels[j]``. It is zero in the channels that its data set lacks.
        """

        def widened(modes: Array) -> Array:
            wide = np.zeros((*modes.shape[:2], width))
            wide[..., channels] = modes
            return wide

        response = None if self.response is None else widened(self.response)
        return replace(
            self, spectra=spectra[self.spectra], added=widened(self.added), response=response
        )

    def placed(self, observation: Observation) -> Component:
        """Return the same term as orthonormal whitened modes, with independent coefficients."""
        if self.response is not None:
            raise ValueError("a term that follows the signal must first be held at one")
        live = observation.live[self.spectra].ravel()
        whitened = observation.whiten_flat(self.spectra, self.added)
        if self.std is None:
            return Component(self.spectra, fixed_basis(whitened, np.where(live, 1.0, np.inf)))

        # QR first, so that the span is exact however widely the priors' widths differ.
        span, triangle = np.linalg.qr(whitened[:, live].T)
        mean = triangle @ self.mean
        scatter = triangle * self.std
        if self.correlation_root is not None:
            scatter = scatter @ self.correlation_root
        axes, std, _ = np.linalg.svd(scatter, full_matrices=False)
        if len(std) < len(mean) and mean.any():
            # The covariance is singular, so part of the mean needs an axis with no scatter.
            axes = np.linalg.qr(np.column_stack([axes, mean])).Q
            std = np.append(std, 0.0)
        modes = np.zeros((len(std), len(live)))
        modes[:, live] = (span @ axes).T
        return Component(self.spectra, Basis(modes, packed(mean @ axes), std, np.empty(0)))

    def response_patterns(self, shape: tuple[int, ...]) -> Array:
        """Return r independent errors (r, S, F) of the response of all the data, each of one sigma.

        Such errors are all of a term only if it adds nothing, and is normal about zero.
        """
        if self.response is None or self.std is None or self.added.any() or self.mean.any():
            raise ValueError("this term is more than an error of the response: hold the signal")
        errors = self.std[:, None, None] * self.response
        if self.correlation_root is not None:
            errors = np.tensordot(self.correlation_root.T, errors, 1)
        patterns = np.zeros((len(errors), *shape))
        patterns[:, self.spectra] = errors
        return patterns

    def fresh(self, rng: np.random.Generator, count: int, signals: Array | None = None) -> Array:
        """Return `count` draws (n, s, F) in K, or its mean if the prior is flat.

        A term that follows the signal needs the `signals` (n, F) in K.
        """
        if self.correlation_root is None:
            normal = rng.standard_normal((count, self.terms))
        else:
            independent = rng.standard_normal((count, self.correlation_root.shape[1]))
            normal = independent @ self.correlation_root.T
        coefficients = self.mean + (0.0 if self.std is None else self.std) * normal
        curves = np.tensordot(coefficients, self.added, 1)
        if self.response is None:
            return curves
        if signals is None:
            raise ValueError("a term that follows the signal can be drawn only with one")
        return curves + np.tensordot(coefficients, self.response, 1) * signals[:, None]


def with_noise_scaled(
    components: Sequence[Component], observation: Observation, scale: float | Array
) -> list[Component]:
    """Whiten the same modes and priors by `scale` times the errors: one number, or (S,)."""
    if isinstance(scale, np.ndarray):  # the modes are then orthonormal no more
        scaled = observation.with_noise_scaled(scale)
        return [GaussianTerm.of_component(c, observation).placed(scaled) for c in components]
    return [component.with_noise_scaled(scale) for component in components]


def _factorised(covariance: Array) -> tuple[Array, Array]:
    """Return the standard deviations (k,), and a root (k, rank) of the correlation."""
    variances = np.diag(covariance)
    remedy = "Give a symmetric matrix with no negative eigenvalue, and all its digits."
    if not np.isfinite(covariance).all() or (variances < 0).any():
        raise InputError(f"the covariance is not finite, or has a negative variance. {remedy}")
    std = np.sqrt(variances)
    units = np.where(std > 0, std, 1.0)
    correlation = covariance / units / units[:, None]
    values, axes = np.linalg.eigh(correlation)
    is_symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=_SAVED_DIGITS)
    if not is_symmetric or values[0] < -_SAVED_DIGITS * len(values):
        raise InputError(f"the matrix is not the covariance of any coefficients. {remedy}")
    is_kept = values > len(values) * np.finfo(float).eps * values[-1]  # more than rounding
    is_kept[-1] = True  # even a term that is known exactly has a mode
    return std, axes[:, is_kept] * np.sqrt(values[is_kept])
