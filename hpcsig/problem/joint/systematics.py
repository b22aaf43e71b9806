"""The systematics of all the data sets together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.interface import Blocks
from hpcsig.linear.components import as_slice
from hpcsig.problem.joint.cells import Cells
from hpcsig.problem.systematics.nuisance import Systematics
from hpcsig.signals.priors import Distribution


@dataclass(frozen=True)
class AllSystematics:
    """The systematics of the `members`, which lie in their `places`, in the same order.

    A model returns the signal on all the channels. Then comes a block for each member whose
    likelihood needs more: its templates' curves, and its noise scale.
    """

    members: list[Systematics]
    places: list[Cells]

    @cached_property
    def priors(self) -> dict[str, Distribution]:
        """Of all the parameters. A noise level that several members share is among them once."""
        return {name: prior for member in self.members for name, prior in member.priors.items()}

    @property
    def units(self) -> dict[str, str]:
        """Of the parameters that have one."""
        return {name: unit for member in self.members for name, unit in member.units.items()}

    @property
    def unsized(self) -> list[str]:
        """The parameters of components with flat priors, whose amplitudes cannot be drawn."""
        return [name for member in self.members for name in member.unsized]

    @property
    def noise_levels(self) -> dict[str, float]:
        """The nominal value of each noise level that is fitted, by name."""
        return {member.noise.name: member.noise.nominal for member in self.members if member.noise}

    @property
    def adds_outputs(self) -> bool:
        """Whether the likelihood needs more of the model than the signal."""
        return any(member.adds_outputs for member in self.members)

    @property
    def has_processes(self) -> bool:
        """Whether any Gaussian process is averaged over."""
        return any(member.processes for member in self.members)

    @property
    def is_beyond_linear_fit(self) -> bool:
        """Whether any component is one that step 1 leaves out, as it does every process."""
        return any(member.is_beyond_linear_fit for member in self.members)

    @property
    def act_on_signal_alone(self) -> bool:
        """Whether every parameter is a stage's, so that none matters where there is no signal."""
        return all(set(member.by_block) <= set(member.stages) for member in self.members)

    @cached_property
    def outputs(self) -> Blocks:
        """The columns of what a model returns: ``signal``, and a block by each member's index."""
        sizes = {"signal": self.places[0].shape[1]}
        for index, (member, cells) in enumerate(zip(self.members, self.places, strict=True)):
            beyond_signal = member.outputs.width - len(cells.channels)
            sizes[str(index)] = beyond_signal if member.adds_outputs else 0
        return Blocks(sizes)

    def columns_of(self, index: int) -> Array:
        """Return the columns of the output that hold the block of one member."""
        return np.arange(self.outputs.width)[self.outputs[str(index)]]

    def fill(self, theta: Array, signals: Array, rest: Array) -> None:
        """Write the `rest` of the outputs, which follow the `signals`, for `theta` (n, q)."""
        for member, parameters, channels, block in self._columns:
            member.fill(theta[:, parameters], signals[:, channels], rest[:, block])

    @cached_property
    def _columns(self) -> list[tuple[Systematics, slice | Array, slice | Array, slice]]:
        """Each member that has a block, with its columns in the arguments of :meth:`fill`."""
        names = list(self.priors)
        first = self.outputs["signal"].stop
        columns = []
        for index, (member, cells) in enumerate(zip(self.members, self.places, strict=True)):
            if not member.adds_outputs:
                continue
            positions = np.array([names.index(name) for name in member.priors], dtype=int)
            parameters = as_slice(positions) if len(positions) else positions
            block = self.outputs[str(index)]
            in_rest = slice(block.start - first, block.stop - first)
            columns.append((member, parameters, as_slice(cells.channels), in_rest))
        return columns
