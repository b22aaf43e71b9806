"""The built-in models' parameters, units, priors and sizes, as the paper gives them."""

from dataclasses import dataclass, field

from hpcsig.signals.priors import Distribution


@dataclass(frozen=True)
class BuiltIn:
    """All that is known of a built-in model, short of its formula."""

    code: int  # selects the formula in signals.kernels
    training: dict[str, Distribution]
    band: tuple[float, float]
    curves: int
    units: dict[str, str]
    latex: dict[str, str]
    floors: dict[str, float]
    widened: dict[str, Distribution] = field(default_factory=dict)
    ordered: tuple[str, ...] = ()
    gap: float = 0.0

    @property
    def sampling(self) -> dict[str, Distribution]:
        """The prior of the chains."""
        return self.training | self.widened


def _uniform(low: float, high: float) -> Distribution:
    return Distribution("uniform", (low, high))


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
        code=0,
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
    ),
    "turning_point": BuiltIn(
        code=1,
        training=_TURNING_POINTS,
        widened={"nu_A": _uniform(1, 30)},
        band=(10, 200),
        curves=10**5,
        units={name: "K" if name[0] == "T" else "MHz" for name in _TURNING_POINTS},
        latex={name: name.replace("nu", r"\nu") for name in _TURNING_POINTS},
        floors={"nu_A": 0.04},  # above the two knots at the origin
        ordered=("nu_A", "nu_B", "nu_C", "nu_D", "nu_E"),
        gap=10.0,
    ),
}
