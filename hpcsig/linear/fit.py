"""The linear fit of signal and foreground together, over the whole grid of their term counts."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.errors import InputError, suggest
from hpcsig.linear.basis import Basis
from hpcsig.linear.components import Component, GroupedModes, expand, most_terms
from hpcsig.linear.fit_records import LinearFit, Projections
from hpcsig.linear.observation import Observation

CRITERIA = ("DIC", "AIC", "BIC", "BPIC")
_DEGENERATE = 1e-10  # a unit mode with less than this outside the others cannot be fitted
_CANCELLED = 1e-6  # of a sum of squares; a difference under this has lost six digits, and is redone
_SPARE = 1 / 4  # of the data; a cell that leaves fewer over may fit them by chance


class LinearModel:
    """All of the linear fit that does not depend on the data.

    One large QR takes the foreground modes out of the others (Z: extras, then signal). Giving a
    foreground mode back adds one row for each group, so each smaller count needs only a small
    QR, in which chi2 for every signal count is a running sum. No normal equations are formed.

    Parameters
    ----------
    observation
        Gives the noise and the layout. Its data are the default for :meth:`fit`.
    signal, foreground
        The bases; their sizes bound the grid. Its column for j foreground terms gives each
        trained group j modes, or all its own if it has fewer. A fixed basis always uses them all.
    extras
        Further components, which may overlap anything and always use all their modes.
    free_noise
        Whether each fit estimates a factor on the noise, and scales its errors and chi2 by it.
    """

    _trained_groups: slice | Array = slice(None)  # those whose modes the grid takes away

    def __init__(
        self,
        observation: Observation,
        signal: Basis,
        foreground: Sequence[Component],
        extras: Sequence[Component] = (),
        free_noise: bool = False,
    ) -> None:
        self.observation = observation
        self._free_noise = free_noise
        self._foreground = GroupedModes(foreground)
        is_trained = np.array([component.basis.is_trained for component in foreground])
        if not is_trained.all():
            self._trained_groups = np.flatnonzero(is_trained)
        most = most_terms(foreground)
        self.foreground_counts = np.arange(1 if is_trained.any() else most, most + 1)
        self.signal_counts = np.arange(1, signal.terms + 1)
        self._whitened_signal = packed(signal.modes)
        self._seen = observation.signal_precision > 0
        self._signal = signal.modes / np.where(self._seen, observation.signal_precision, np.inf)

        extra_modes = expand(extras, observation.data.shape)
        self._extras = len(extra_modes)
        signal_modes = observation.decorrelate(self._signal[:, None] * observation.expansion)
        others = np.concatenate([extra_modes, signal_modes])  # Z
        self._overlap = self._foreground.remove_from(others)  # U^T Z, (k, G, K)
        if len(others) > observation.size:
            raise InputError(f"{len(others)} terms exceed {observation.size} channels. Use fewer.")
        # An extra mode may repeat the others. QR would then fit some arbitrary shape in its
        # place, unless the mode has a faint channel of its own, in which the data are zero.
        faint = _DEGENERATE / 10 * np.eye(len(others), self._extras)
        span, triangle = np.linalg.qr(np.hstack([others.reshape(len(others), -1), faint]).T)
        self._span = packed(span.T[:, : observation.data.size])
        self._faint = packed(span.T[:, observation.data.size :])
        self._triangle = packed(triangle)
        self._factor_each_count()
        self._invert_each_count()

    def _factor_each_count(self) -> None:
        """Find the triangle of Z for each foreground count, from that of the next greater one."""
        triangles = [self._triangle]
        rotations: list[Array] = []
        for count in self.foreground_counts[-2::-1]:
            given_back = self._overlap[:, self._trained_groups, count].T
            rotation, triangle = np.linalg.qr(np.concatenate([given_back, triangles[0]]))
            rotations.insert(0, rotation)
            triangles.insert(0, triangle)
        self._triangles = packed(triangles)
        self._rotations = packed(rotations)

    def _invert_each_count(self) -> None:
        """Find which cells of the grid can be fitted, and the signal's variance in each."""
        pivots = np.abs(np.einsum("jii->ij", self._triangles))[self._extras :]
        counts = self.foreground_counts.tolist()
        grouped = np.array([self._is_used(count).sum() for count in counts])
        self._terms = self.signal_counts[:, None] + grouped + self._extras
        self._valid = np.logical_and.accumulate(pivots > _DEGENERATE)
        self._valid &= self._terms < self.observation.size
        if not self._valid.any():
            raise InputError(
                "the other components can mimic any signal in these channels. Use fewer "
                "foreground or component terms, or more channels."
            )
        columns = zip(self._triangles, self._valid.sum(axis=0), strict=True)
        self._inverses = packed([self._invert(triangle, usable) for triangle, usable in columns])
        response = self._inverses[:, self._extras :, self._extras :].mT @ self._signal
        self._variances = np.cumsum(response**2, axis=1)  # (foreground, signal, F)

    def _is_used(self, count: int) -> Array:
        """Return which of the foreground's modes (G, K) the column for `count` terms fits."""
        is_used = self._foreground.is_mode.copy()
        is_used[self._trained_groups, count:] = False
        return is_used

    def _invert(self, triangle: Array, signal_terms: int) -> Array:
        """Invert as much of `triangle` as is usable. Extras may repeat a foreground mode."""
        extra = slice(self._extras)
        signal = slice(self._extras, self._extras + signal_terms)
        inverse = np.zeros_like(triangle)
        inverse[signal, signal] = np.triu(np.linalg.inv(triangle[signal, signal]))
        left, values, right = np.linalg.svd(triangle[extra, extra])
        inverse[extra, extra] = right.T / np.where(values > _DEGENERATE, values, np.inf) @ left.T
        coupling = triangle[extra, signal] @ inverse[signal, signal]
        inverse[extra, signal] = -inverse[extra, extra] @ coupling
        return inverse

    def fit(self, data: Array | None = None, criterion: str = "DIC") -> LinearFit:
        """Fit `data` in K, of shape (S, F) or (n, S, F), choosing terms by `criterion`."""
        data = self.observation.data if data is None else packed(data, "K")
        batch = self.fit_whitened(self.observation.whiten(np.array(data, ndmin=3)), criterion)
        if data.ndim == 3:
            return batch
        return LinearFit(**{name: value[0] for name, value in vars(batch).items()})

    def fit_whitened(self, spectra: Array, criterion: str) -> LinearFit:
        """Fit a batch (n, S, F) in units of the noise, and overwrite it."""
        if criterion not in CRITERIA:
            raise InputError(f"'{criterion}' is not a criterion. {suggest(criterion, CRITERIA)}")
        return self._choose(self.coordinates(spectra), criterion, spectra)

    def can_add_noise(self, criterion: str) -> bool:
        """Internal: whether :meth:`fit_with_noise` applies. BPIC needs each channel's noise."""
        return criterion != "BPIC" and self._noise_dof > 0

    def fit_with_noise(
        self, clean: Projections, noise: Array, rng: np.random.Generator, criterion: str
    ) -> LinearFit:
        """Internal: fit noiseless spectra as if white noise of size `noise` (n,) were added.

        Such noise adds one normal number along each of the fit's axes, and a chi2 outside them.
        """
        on_foreground = rng.standard_normal(clean.projected.shape)
        on_foreground[:, ~self._foreground.is_mode] = 0.0
        noisy = Projections(
            clean.projected + noise[:, None, None] * on_foreground,
            clean.along + noise[:, None] * rng.standard_normal(clean.along.shape),
            noise**2 * rng.noncentral_chisquare(self._noise_dof, clean.unexplained / noise**2),
        )
        return self._choose(noisy, criterion)

    @cached_property
    def _noise_dof(self) -> int:
        """The dimensions outside all the axes; 0 if some mode repeats others, and so has none."""
        axes = self.axes * self.observation.live
        lengths = squared_norm(axes).sum(axis=1)
        lengths -= squared_norm(self.foreground.project(axes)).sum(axis=1)
        outside = self.observation.size - int(self.foreground.is_mode.sum()) - len(axes)
        return outside if np.allclose(lengths, 1) else 0

    @property
    def foreground(self) -> GroupedModes:
        """Internal: the foreground's modes."""
        return self._foreground

    @property
    def axes(self) -> Array:
        """Internal: the orthonormal axes (k, S, F) that the other modes add to the foreground's."""
        return self._span.reshape(-1, *self.observation.data.shape)

    def coordinates(self, spectra: Array) -> Projections:
        """Internal: reduce whitened `spectra` (n, S, F), and take the foreground's modes out."""
        projected = self._foreground.project(spectra)
        self._foreground.subtract(spectra, projected)
        flat = spectra.reshape(len(spectra), -1)
        along = flat @ self._span.T
        total = squared_norm(flat)
        unexplained = total - squared_norm(along)
        if (unexplained < _CANCELLED * total).any():
            unexplained = squared_norm(flat - along @ self._span)
            unexplained += squared_norm(along @ self._faint)
        return Projections(projected, along, unexplained)

    def _choose(self, data: Projections, criterion: str, spectra: Array | None = None) -> LinearFit:
        """Fit each cell, and take the best. BPIC needs the `spectra`, less the foreground."""
        projected = data.projected
        rotated, chi2 = self._grid(*data)
        noise = np.ones((len(chi2), 1, 1))
        if self._free_noise:
            noise = self._noise_variance(chi2)
            chi2 /= noise
        cost = {"BIC": np.log(self.observation.size), "BPIC": 1}.get(criterion, 2)  # of a term
        grid = np.add(chi2, np.where(self._valid, cost * self._terms, np.inf), order="C")
        if criterion == "BPIC":
            assert spectra is not None
            grid += 2 * self._leveraged_chi2(spectra, projected, rotated) / noise

        fits = np.arange(len(projected))
        row, column = np.unravel_index(grid.reshape(len(fits), -1).argmin(axis=1), grid.shape[1:])
        used = np.arange(rotated.shape[-1]) <= self._extras + row[:, None]
        coefficients = np.einsum("nij,nj->ni", self._inverses[column], rotated[column, fits] * used)
        mean = coefficients[:, self._extras :] @ self._signal
        variance = self._variances[column, row] * noise[:, 0]
        return LinearFit(
            criterion=grid,
            signal_terms=self.signal_counts[row],
            foreground_terms=self.foreground_counts[column],
            signal_mean=np.where(self._seen, mean, np.nan),
            signal_error=np.where(self._seen, np.sqrt(variance), np.nan),
            rms=np.sqrt(variance.sum(axis=1) / self._seen.sum()),
            chi2=chi2[fits, row, column],
            dof=self.observation.size - self._terms[row, column],
            coefficients=coefficients,
            foreground_distance=self._distance(projected, coefficients),
        )

    def _grid(self, projected: Array, along: Array, unexplained: Array) -> tuple[Array, Array]:
        """Return the data in each count's own axes, and chi2 (n, signal, foreground)."""
        projected = projected[:, self._trained_groups]
        groups = projected.shape[1]
        counts = self.foreground_counts
        # For each count: the foreground mode that it is the last to lack, then its own axes.
        stack = np.empty((len(counts), len(along), groups + along.shape[1]))
        stack[1:, :, :groups] = projected[:, :, counts[:-1]].transpose(2, 0, 1)
        rotated = stack[..., groups:]
        rotations = np.reshape(self._rotations, (-1, stack.shape[2], along.shape[1]))
        rotated[-1] = along
        for column in reversed(range(len(counts) - 1)):
            np.matmul(stack[column + 1], rotations[column], out=rotated[column])
        lost = squared_norm(stack[1:] - rotated[:-1] @ rotations.mT)
        floors = np.cumsum(np.vstack([unexplained, lost[::-1]]), axis=0)[::-1]
        is_unused = np.arange(along.shape[1])[:, None] >= self._extras + self.signal_counts
        chi2 = np.tensordot(rotated**2, is_unused.astype(float), 1)
        chi2 += floors[..., None]
        return rotated, chi2.transpose(1, 2, 0)

    def _noise_variance(self, chi2: Array) -> Array:
        """Return the reduced chi2 (n, 1, 1) of the cell that the BIC takes if noise is unknown."""
        size = self.observation.size
        dof = np.where(self._valid, size - self._terms, 0)
        usable = dof >= min(_SPARE * size, dof.max())
        score = size * np.log(np.maximum(chi2, 1e-300)) + self._terms * np.log(size)
        best = np.where(usable, score, np.inf).reshape(len(chi2), -1).argmin(axis=1)
        reduced = chi2.reshape(len(chi2), -1)[np.arange(len(chi2)), best] / dof.ravel()[best]
        return np.maximum(reduced, 1e-30)[:, None, None]  # noiseless data may leave nothing

    def _distance(self, projected: Array, coefficients: Array) -> Array:
        """Return the mean square (n,) of the foreground's coefficients about their priors."""
        modes = self._foreground
        offset = projected - np.tensordot(coefficients, self._overlap, 1) - modes.prior_mean
        return (offset**2 / (1 + modes.prior_std**2)).sum(axis=(1, 2)) / modes.is_mode.sum()

    def _add_unused(self, spectra: Array, projected: Array, count: int) -> Array:
        """Put the foreground modes beyond `count` back into `spectra`, and flatten them."""
        spectra = spectra.reshape(-1, *self.observation.data.shape).copy()
        self._foreground.subtract(spectra, np.where(self._is_used(count), 0.0, -projected))
        return spectra.reshape(len(spectra), -1)

    def _leveraged_chi2(self, spectra: Array, projected: Array, rotated: Array) -> Array:
        """Return sum(h r^2) in each cell. This alone must visit every channel for every cell."""
        total = np.empty((len(spectra), *self._terms.shape))
        others = self._triangle.T @ self._span
        for column, count in enumerate(self.foreground_counts.tolist()):
            axes = self._inverses[column].T @ self._add_unused(others, self._overlap, count)
            leverages = np.cumsum(axes**2, axis=0)
            leverages += self._foreground.leverage(self._is_used(count), spectra.shape[1:]).ravel()
            for item, start in enumerate(self._add_unused(spectra, projected, count)):
                residuals = np.cumsum(rotated[column, item][:, None] * axes, axis=0)
                residuals -= start
                sums = np.einsum("in,in,in->i", leverages, residuals, residuals)
                total[item, :, column] = sums[self._extras :]
        return total

    def residual(self, fit: LinearFit, data: Array | None = None) -> Array:
        """Return what one `fit` leaves of `data`, with shape (S, F), in units of the noise."""
        spectra = self.observation.whiten(self.observation.data if data is None else data)[None]
        projected = self._foreground.project(spectra)
        self._foreground.subtract(spectra, projected)
        spectra -= (self._triangle @ fit.coefficients @ self._span).reshape(spectra.shape)
        projected -= np.tensordot(fit.coefficients, self._overlap, 1)
        flat = self._add_unused(spectra, projected, int(fit.foreground_terms))
        return flat.reshape(spectra.shape[1:])

    def coefficient_space(self, fit: LinearFit) -> tuple[Array, Array]:
        """Return (M, t) such that |M m - t|^2 is the paper's delta^T S^-1 delta for a signal m."""
        terms = int(fit.signal_terms)
        signal = slice(self._extras, self._extras + terms)
        root = self._triangles[fit.foreground_terms - self.foreground_counts[0], signal, signal]
        projection = self._whitened_signal[:terms] * self.observation.signal_precision  # Phi
        return root @ projection, root @ fit.coefficients[signal]
