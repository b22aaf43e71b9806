"""A signal model for hpcsig: frequencies in MHz and named parameters in, temperatures in K out."""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


def tanh_signal(
    frequencies: Values,
    depth: Values,
    z_coupling: Values,
    z_heating: Values,
    z_reionization: Values,
    emission: Values,
) -> Values:
    """Absorption turns on, heating turns it into emission, and reionisation ends it."""
    redshift = 1420.40575 / frequencies - 1

    def after(midpoint: Values, duration: float) -> Values:
        return (1 + np.tanh((midpoint - redshift) / duration)) / 2

    heated = after(z_heating, 2.0)
    brightness = depth * (1 - heated) + emission * heated
    return after(z_coupling, 3.0) * brightness * (1 - after(z_reionization, 1.0))
