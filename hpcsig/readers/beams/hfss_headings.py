"""The heading of one of HFSS's traces, such as ``dB(GainTotal) [] - Freq='75MHz' Phi='0deg'``."""

import re
from dataclasses import dataclass

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.readers.beams.gains import from_decibels

TOTAL = r"(?:(?:reali[sz]ed[ _]?)?gain|dir|re)[ _]?total"
_HEADING = re.compile(
    rf"(?P<functions>(?:\w+\s*\(\s*)*)(?P<total>{TOTAL})(?P<closing>(?:\s*\))*)"
    r"(?:[ _.]?\d+)?"  # HFSS and pandas number repeated names
    r"(?:\s*\[(?P<square>[^\]]*)\]|\s*\((?P<round>[^)]*)\)|(?:[ _]in)?[ _]?(?P<bare>dbi?))?"
    r"(?:\s*-(?:\s*\w+\s*:\s*\w+)?)?"  # the solution, as in "Setup1 : Sweep"
    r"(?P<variables>(?:[\s,]*\$?\w+\s*=\s*(?:'[^']*'|'[^'\s]*$))*)",
    re.I,
)
_VARIABLE = re.compile(r"(\$?\w+)\s*=\s*'([^']*)")
# How many decibels each function gives for a factor of 10. Plain dB depends on the quantity.
_DECIBELS = {"db10": 10, "db20": 20, "db10normalize": 10, "db20normalize": 20}
_LINEAR = ("mag", "abs", "normalize")
_VOLTS = {"kv": 1e3, "v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "nv": 1e-9}


@dataclass(frozen=True)
class Heading:
    """A total, under `functions` (the outermost first), at the values of some `variables`."""

    total: str
    functions: tuple[str, ...]
    unit: str
    variables: tuple[tuple[str, str], ...]

    @property
    def is_field(self) -> bool:
        """Whether the total is an amplitude, whose square is the power."""
        return self.total.lower() == "retotal"

    @property
    def is_normalised(self) -> bool:
        """Whether HFSS divided the values by their peak."""
        return any("normalize" in function.lower() for function in self.functions)

    @property
    def quantity(self) -> str:
        """The total within its functions, and whether its unit says dB."""
        text = "(".join((*self.functions, self.total)) + ")" * len(self.functions)
        return f"{text} in dB" if self.unit.startswith("db") else text

    def power(self, values: Array) -> Array:
        """Undo the functions and the unit."""
        steps = _DECIBELS | {"db": 20 if self.is_field else 10}
        functions = [name.lower() for name in self.functions]
        if self.unit.startswith("db") and not set(functions) & set(steps):
            functions.insert(0, "db")
        for name in functions:
            if name in steps:
                values = from_decibels(values * 10 / steps[name])
            elif name not in _LINEAR and (name != "re" or self.is_field):
                raise InputError(
                    f"the power cannot be told from {self.quantity}. Export GainTotal, plain or "
                    "in dB."
                )
            elif name != "re" and set(functions[functions.index(name) :]) & set(steps):
                raise InputError(f"{self.quantity} has lost its sign or scale. Export GainTotal.")
        if values.min() < 0 and self.is_field:
            raise InputError(f"{self.quantity} has negative values. If it is in dB, head it so.")
        return (values * self._scale()) ** (2 if self.is_field else 1)

    def _scale(self) -> float:
        if self.unit in ("", "-", "1", "lin", "linear", "db", "dbi"):
            return 1.0
        volts = self.unit.removeprefix("db").removesuffix("/m")
        if not self.is_field or volts not in _VOLTS:
            raise InputError(f"{self.total} cannot be in '{self.unit}'. Correct the heading.")
        return _VOLTS[volts]


def parse_heading(text: str) -> Heading | None:
    """Return None unless the whole of `text` is a total, a number, a unit and variables."""
    if not (match := _HEADING.fullmatch(text.strip())):
        return None
    functions = tuple(re.findall(r"\w+", match["functions"]))
    if len(functions) != match["closing"].count(")"):
        return None
    unit = match["square"] or match["round"] or match["bare"] or ""
    variables = tuple(_VARIABLE.findall(match["variables"]))
    return Heading(re.sub("[ _]", "", match["total"]), functions, unit.strip().lower(), variables)
