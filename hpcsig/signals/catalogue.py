"""The built-in models' parameters, units, priors and sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from hpcsig.signals.distributions import Distribution
from hpcsig.signals.network import Network

GLOBALEMU = "globalemu"
# The parameters of the released emulator, with their units and symbols. The first three are logged.
GLOBALEMU_PARAMETERS = {
    "fstar": ("", "f_*"),
    "Vc": ("km/s", r"V_\mathrm{c}"),
    "fX": ("", r"f_\mathrm{X}"),
    "tau": ("", r"\tau"),
    "alpha": ("", r"\alpha"),
    "nu_min": ("keV", r"\nu_\mathrm{min}"),
    "Rmfp": ("Mpc", r"R_\mathrm{mfp}"),
}


class Code(IntEnum):
    """Selects the formula in :mod:`hpcsig.signals.kernels`."""

    FLATTENED_GAUSSIAN = 0
    TURNING_POINT = 1
    NETWORK = 2


@dataclass(frozen=True)
class BuiltIn:
    """All that is known of a built-in model, short of its formula.

    A model `is_simple` if blind fits have shown that a search by least squares finds all the modes
    of its posterior. Its chains then need no tempering.
    """

    code: Code
    training: dict[str, Distribution]
    band: tuple[float, float]
    curves: int
    units: dict[str, str]
    latex: dict[str, str]
    floors: dict[str, float]
    widened: dict[str, Distribution] = field(default_factory=dict)
    ordered: tuple[str, ...] = ()
    gap: float = 0.0
    network: Network | None = None
    is_simple: bool = False

    @property
    def sampling(self) -> dict[str, Distribution]:
        """The prior of the chains."""
        return self.training | self.widened


def _uniform(low: float, high: float) -> Distribution:
    return Distribution("uniform", (low, high))


def emulator(network: Network, names: Sequence[str]) -> BuiltIn:
    """Describe a trained network. Its priors are flat in what it takes, over its trained ranges."""
    known = {name: GLOBALEMU_PARAMETERS[name] for name in names if name in GLOBALEMU_PARAMETERS}
    inputs = zip(names, network.logged, network.ranges.tolist(), strict=True)
    priors = {
        name: Distribution("log_uniform" if logged else "uniform", (low, high))
        for name, logged, (low, high) in inputs
    }
    low = max(math.ceil(network.band[0]), 50)
    high = min(math.floor(network.band[1]), 150)
    return BuiltIn(
        code=Code.NETWORK,
        training=priors,
        band=(low, high) if low < high else network.band,
        curves=10**4,
        units={name: unit for name, (unit, _) in known.items()},
        latex={name: symbol for name, (_, symbol) in known.items()},
        floors={},
        network=network,
    )


_TURNING_POINTS = {
    "nu_A": _uniform(10, 26),
    "T_A": _uniform(-0.1, -0.01),
    "nu_B": _uniform(30, 80),
    "T_B": _uniform(-0.005, 0),
    "nu_C": _uniform(60, 120),
    "T_C": _uniform(-0.35, -0.1),
    "nu_D": _uniform(100, 150),
    "T_D": _uniform(0, 0.025),
    "nu_E": _uniform(100, 200),
}

BUILT_IN = {
    "flattened_gaussian": BuiltIn(
        code=Code.FLATTENED_GAUSSIAN,
        training={
            "A": _uniform(-1, -0.1),
            "nu0": _uniform(60, 90),
            "w": _uniform(1, 30),
            "tau": Distribution("exponential", (1,)),
        },
        band=(50, 100),
        curves=10**6,
        units={"A": "K", "nu0": "MHz", "w": "MHz", "tau": ""},
        latex={"A": "A", "nu0": r"\nu_0", "w": "w", "tau": r"\tau"},
        floors={"w": 1e-9, "tau": 0.0},
        is_simple=True,
    ),
    "turning_point": BuiltIn(
        code=Code.TURNING_POINT,
        training=_TURNING_POINTS,
        widened={"nu_A": _uniform(1, 30)},
        band=(10, 200),
        curves=10**5,
        units={name: "K" if name[0] == "T" else "MHz" for name in _TURNING_POINTS},
        latex={name: name.replace("nu", r"\nu") for name in _TURNING_POINTS},
        floors={"nu_A": 0.04},  # above the two knots at the origin
        ordered=("nu_A", "nu_B", "nu_C", "nu_D", "nu_E"),
        gap=10.0,
        is_simple=True,
    ),
}
