"""Several observations as one: on the union of their channels, each flagged outside its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.linear.components import Component
from hpcsig.linear.observation import Observation

_SAME = 1e-9  # MHz; channels so close differ only by rounding


@dataclass(frozen=True)
class Cells:
    """The `spectra` and `channels` that one observation takes up, in a whole of some `shape`."""

    spectra: Array
    channels: Array
    shape: tuple[int, int]

    @classmethod
    def whole(cls, observation: Observation) -> "Cells":
        """Return all those of `observation`."""
        spectra, channels = observation.data.shape
        return cls(np.arange(spectra), np.arange(channels), (spectra, channels))

    @property
    def is_whole(self) -> bool:
        """Whether it takes up all the spectra and all the channels."""
        return (len(self.spectra), len(self.channels)) == self.shape

    def take(self, whole: Array) -> Array:
        """Return its part of `whole` (..., spectra, channels)."""
        return np.ascontiguousarray(whole[..., self.spectra[:, None], self.channels])

    def put(self, values: Array, whole: Array | None = None) -> Array:
        """Write its `values` (..., S, F) into `whole`, which by default is zero elsewhere."""
        whole = np.zeros((*values.shape[:-2], *self.shape)) if whole is None else whole
        whole[..., self.spectra[:, None], self.channels] = values
        return whole

    def widened(self, curves: Array) -> Array:
        """Put `curves` (..., F) on all the channels, with zero in those that it lacks."""
        wide = np.zeros((*curves.shape[:-1], self.shape[1]))
        wide[..., self.channels] = curves
        return wide

    def moved(self, component: Component) -> Component:
        """Return a basis on its own spectra and channels as one on those of the whole."""
        if self.is_whole:
            return component
        basis = component.basis
        modes = self.widened(basis.modes.reshape(basis.terms, len(component.spectra), -1))
        basis = replace(basis, modes=modes.reshape(basis.terms, -1))
        return Component(self.spectra[component.spectra], basis)


def positions(frequencies: Array, union: Array) -> Array:
    """Return where each of `frequencies` is in their `union` with others."""
    return np.searchsorted(union, frequencies + _SAME) - 1


def join(observations: Sequence[Observation]) -> tuple[Observation, list[Cells]]:
    """Stack `observations`, each as a group, with no correlation. Also return where each is."""
    every = np.sort(np.concatenate([each.frequencies for each in observations]))
    union = every[np.diff(every, prepend=-np.inf) > _SAME]
    counts = [len(each.data) for each in observations]
    shape = (sum(counts), len(union))
    owners = np.repeat(np.arange(len(counts)), counts)
    data = np.zeros(shape)
    error = np.full(shape, np.inf)
    response = np.zeros(shape)
    places = []
    for index, each in enumerate(observations):
        cells = Cells(np.flatnonzero(owners == index), positions(each.frequencies, union), shape)
        cells.put(each.data, data)
        cells.put(each.error, error)
        cells.put(each.response, response)
        places.append(cells)
    weights = np.concatenate([each.signal_weight for each in observations])
    return Observation(union, data, error, weights, owners, response=response), places


def correlations(observations: Sequence[Observation], places: Sequence[Cells]) -> Array | None:
    """Return the correlation (S, F, F) of the joined noise, if any of `observations` has one."""
    if not any(each.correlation for each in observations):
        return None
    spectra, channels = places[0].shape
    matrices = np.tile(np.eye(channels), (spectra, 1, 1))
    for each, cells in zip(observations, places, strict=True):
        size = len(each.frequencies)
        factors = each.correlate(np.eye(size)[:, None].repeat(len(each.data), 1)).swapaxes(0, 1)
        matrices[np.ix_(cells.spectra, cells.channels, cells.channels)] = factors.mT @ factors
    return matrices
