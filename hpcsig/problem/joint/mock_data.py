"""Mock data of several data sets, in which those that share a sky or a beam see the same one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.problem.experiment.simulator import Kin, Simulator
from hpcsig.problem.joint.cells import Cells
from hpcsig.problem.mock_data import TrueModel


@dataclass(frozen=True)
class TrueModels:
    """The true `models` of the data sets, with the `kins` and the `places` of each.

    It is used as one `TrueModel` is.
    """

    models: list[TrueModel]
    kins: list[Kin]
    places: list[Cells]
    mixing_simulator = None  # as no one instrument makes all the spectra

    @property
    def parameters(self) -> list[str]:
        """The names of the systematics' parameters, in the order of their draws."""
        return list(dict.fromkeys(name for model in self.models for name in model.parameters))

    def realize(
        self,
        rng: np.random.Generator,
        signals: Array,
        chosen: Mapping[str, Array] | None = None,
        noisy: bool = True,
    ) -> tuple[Array, Array]:
        """Do what :meth:`TrueModel.realize` does, on the union of the channels."""
        count = len(signals)
        data = np.zeros((count, *self.places[0].shape))
        values = dict(chosen or {})
        common_seed = int(rng.integers(2**63))
        for model, kin, cells in zip(self.models, self.kins, self.places, strict=True):
            seen = None
            if isinstance(model.foreground, Simulator):
                measured = kin.measure(model.foreground.simulation, common_seed, count)
                seen = model.foreground.weighted(measured, model.noise)
            # A parameter that an earlier data set shares has been drawn already.
            known = {name: values[name] for name in model.parameters if name in values}
            spectra, theta = model.realize(rng, signals[:, cells.channels], known, noisy, seen)
            values |= dict(zip(model.parameters, theta.T, strict=True))
            cells.put(spectra, data)
        columns = [values[name] for name in self.parameters]
        return data, np.reshape(columns, (-1, count)).T

    def truth(self, theta: Array, names: Iterable[str]) -> dict[str, float]:
        """Do what :meth:`TrueModel.truth` does."""
        drawn = dict(zip(self.parameters, theta, strict=True))
        values: dict[str, float] = {}
        for model in self.models:
            point = np.array([drawn[name] for name in model.parameters])
            values |= model.truth(point, model.parameters)
        return {name: values.get(name, 0.0) for name in names}
