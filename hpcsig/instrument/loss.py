"""Loss in the antenna, which replaces part of the sky with the antenna's own heat."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.instrument.emission import log_powers
from hpcsig.instrument.interpolation import at_channels
from hpcsig.instrument.stages import Measurement
from hpcsig.instrument.uncertainty import settle_fields
from hpcsig.streams import Purpose

# Of the coefficients of ln (loss resistance) in powers of ln frequency; and in K.
UNCERTAINTY = {"resistance": [0.1, 0.1, 0.1], "temperature": 10.0}
_OVERSHOOT = 1e-3  # a spline through efficiencies near 1 may pass it by a little


@dataclass(frozen=True)
class Loss:
    """An antenna that delivers `efficiency` x T + (1 - `efficiency`) x `temperature`, in K.

    The efficiency is a number, or rows of frequency in MHz and efficiency, which a cubic spline
    joins. `uncertainty` is ``default``, ``none``, or a mapping as in a config.
    """

    efficiency: ArrayLike
    temperature: float = 290.0
    uncertainty: Any = "default"

    def __post_init__(self) -> None:
        settle_fields(self, {"temperature": "K"}, UNCERTAINTY)


@dataclass(frozen=True)
class Lossy:
    """A `Stage` with the nominal `efficiency` (F,). Only the spectra that are `heated` (S,) gain.

    Its values are the error of the temperature, then the coefficients of `powers` (q - 1, F).
    """

    efficiency: Array
    temperature: float
    heated: Array
    scatter: Array
    powers: Array
    name: ClassVar[str] = "loss"
    purpose: ClassVar[Purpose] = Purpose.FOREGROUND_TRAINING  # it draws with the sky and the beam
    parameters: ClassVar[list[str]] = []

    @classmethod
    def of(cls, loss: Loss, frequencies: Array, is_total: Array) -> "Lossy":
        """The feeds' losses are alike. Their heat is independent, so it is in no cross term."""
        table = packed(loss.efficiency)
        if table.ndim and table.shape[1:] != (2,):
            raise InputError("an efficiency is one number, or rows of frequency and efficiency.")
        values = table[:, 1] if table.ndim else table
        if not ((values > 0) & (values <= 1)).all():
            span = " to ".join(f"{end:g}" for end in np.unique([values.min(), values.max()]))
            raise InputError(
                f"the loss's efficiency is {span}. Give the fraction of the power that is kept, "
                "above 0 and up to 1, and not dB or a percentage."
            )
        if table.ndim:
            values = at_channels(table[:, 0], values, frequencies, "the efficiency")
            if (is_wild := (values <= 0) | (values > 1 + _OVERSHOOT)).any():
                raise InputError(
                    f"the spline through the loss's efficiency reaches {values[is_wild][0]:.3g} at "
                    f"{frequencies[is_wild][0]:g} MHz. Give the table more frequencies near there."
                )
        sigmas = np.atleast_1d(loss.uncertainty["resistance"])
        scatter = packed([loss.uncertainty["temperature"], *sigmas])
        powers = packed(log_powers(frequencies, len(sigmas)).T)
        return cls(values + 0 * frequencies, loss.temperature, is_total, scatter, powers)

    def __call__(self, seen: Measurement, values: Array) -> Measurement:
        lost = (1 - self.efficiency) * np.exp(values[:, 1:] @ self.powers)
        kept = (self.efficiency / (self.efficiency + lost))[:, None]
        heat = (1 - kept) * (self.temperature + values[:, :1, None]) * self.heated[:, None]
        foreground = kept * seen.foreground + heat
        return Measurement(foreground, kept * seen.response, foreground)
