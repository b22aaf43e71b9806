"""Mock data, from a true model that may differ from the one that the fit assumes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.instrument.stages import Measurement, draw_values
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.simulator import Simulator
from hpcsig.problem.foreground.fixed_basis import FixedForeground
from hpcsig.problem.systematics.nuisance import Systematics, draw_nuisance
from hpcsig.problem.training_sets import TrainingSet

_MOST_MIXED = 32  # curves; the work of fitting their mixtures grows as the square of their number


@dataclass(frozen=True)
class TrueModel:
    """All that goes into mock data but their signal.

    Attributes
    ----------
    foreground
        As it leaves the antenna. None where it is the fit's, which changes from fold to fold.
    ignored
        The components that the fit knows nothing of.
    noise, noise_factor
        The noise has the errors and the correlation of that observation, times that factor.
    """

    foreground: TrainingSet | FixedForeground | None
    systematics: Systematics
    noise: Observation
    ignored: tuple[str, ...] = ()
    noise_factor: float = 1.0

    @property
    def parameters(self) -> list[str]:
        """The names of the systematics' parameters, in the order of their draws."""
        return list(self.systematics.priors)

    @property
    def mixing_simulator(self) -> Simulator | None:
        """The instrument, if it has no systematics and its spectra mix far fewer curves."""
        systematics = self.systematics
        if systematics.adds_outputs or systematics.stages or systematics.components:
            return None
        if self.noise.correlation or not isinstance(self.foreground, Simulator):
            return None
        mixing = self.foreground.simulation.mixing
        if mixing is None:
            return None
        spectra, curves = mixing.shape
        return self.foreground if curves <= min(_MOST_MIXED, spectra / 2) else None

    def realize(
        self,
        rng: np.random.Generator,
        signals: Array,
        chosen: Mapping[str, Array] | None = None,
        noisy: bool = True,
        seen: Measurement | None = None,
    ) -> tuple[Array, Array]:
        """Return data (n, S, F) in K for `signals` (n, F), and the systematics' parameters.

        Those that are not `chosen` already, by name, are drawn from their priors. So is the
        foreground, unless it is `seen` already. Data that are not `noisy` lack only their noise.
        """
        assert self.foreground is not None
        count = len(signals)
        if seen is None:
            seen = self.foreground.measure(rng, count, self.noise)
        theta = draw_nuisance(self.systematics, rng, count)
        for name, values in (chosen or {}).items():
            theta[:, self.parameters.index(name)] = values
        white = self._white_noise(rng, count) if noisy else ()
        return self.mock_data(seen, theta, signals, rng, white), theta

    def _white_noise(self, rng: np.random.Generator, count: int) -> Iterator[Array]:
        """Draw `count` arrays (S, F) of unit noise, each when it is asked for, over the last."""
        scratch = np.empty(self.noise.data.shape)
        for _ in range(count):
            yield rng.standard_normal(out=scratch)

    def mock_data(
        self,
        seen: Measurement,
        theta: Array,
        signals: Array,
        rng: np.random.Generator,
        white: Iterable[Array],
    ) -> Array:
        """Turn what the antenna has `seen` into data (n, S, F), and overwrite it.

        `theta` (n, q) are the systematics' parameters, and `white` gives unit noise (S, F) for
        each data set. All else comes from `rng`, in an order on which released seeds rest.
        """
        systematics = self.systematics
        count = len(signals)
        amplitudes = [template.draw(rng, count) for template in systematics.templates]
        for key, stage in systematics.stages.items():
            if stage.parameters:
                values = theta[:, systematics.blocks[key]]
            else:
                values = draw_values(stage, rng, count)
            seen = stage(seen, values)
        data = seen.foreground

        curves: list[Array] = []  # (n, F), one for each template
        for of_component in systematics.component_curves(theta):
            curves.extend(of_component.swapaxes(0, 1))
        for curve, template, amplitude in zip(
            curves, systematics.templates, amplitudes, strict=False
        ):
            data += template.pattern * (amplitude * curve)[:, None]
        # Those that the fit ignores are drawn last, and so leave the others' draws as they are.
        for name in sorted(systematics.components, key=lambda name: name in self.ignored):
            systematics.components[name].add_fresh(rng, data)

        level = self.noise_factor * np.where(self.noise.live, self.noise.error, 0.0)
        scales = systematics.noise_scale(theta)[:, 0]
        for i, unit in enumerate(white):  # one at a time, so that it stays in the cache
            noise = self.noise.correlate(unit)
            noise *= level if scales[i] == 1 else scales[i] * level
            data[i] += noise

        for spectrum in np.flatnonzero(seen.response.any(axis=(0, 2))):
            data[:, spectrum] += seen.response[:, spectrum] * signals
        return data

    def truth(self, theta: Array, names: Iterable[str]) -> dict[str, float]:
        """Return the true values of the fit's `names`. Those of a stage that is absent are 0."""
        values = dict(zip(self.systematics.priors, theta.tolist(), strict=True))
        noise = self.systematics.noise
        if noise:
            values[noise.name] *= self.noise_factor
        return {name: values.get(name, 0.0) for name in names}
