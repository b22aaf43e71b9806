"""Far fields as E_theta and E_phi, along increasing theta and anticlockwise phi, in radians."""

import numpy as np

from hpcsig.arrays import Array


def field_power(field: Array) -> Array:
    """Sum the squares of the complex components, which lie along the first axis."""
    return (field.real**2 + field.imag**2).sum(axis=0)


def to_cartesian(field: Array, theta: Array | float, phi: Array) -> Array:
    """Return E_x, E_y and E_z, which unlike `field` (2, ...) are smooth through the poles."""
    outward = field[0] * np.cos(theta)
    cosine = np.cos(phi)
    sine = np.sin(phi)
    level = outward * cosine - field[1] * sine, outward * sine + field[1] * cosine
    return np.array([*level, -field[0] * np.sin(theta)])


def to_spherical(field: Array, theta: Array | float, phi: Array) -> Array:
    """The inverse of :func:`to_cartesian`."""
    (x, y, z) = field
    cosine = np.cos(phi)
    sine = np.sin(phi)
    return np.array(
        [(x * cosine + y * sine) * np.cos(theta) - z * np.sin(theta), y * cosine - x * sine]
    )
