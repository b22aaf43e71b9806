"""The simulated experiment: its channels, sky and beam."""

from typing import Annotated

from pydantic import AfterValidator, Field, field_validator

from hpcsig.config.fields import Count, Number, Positive, Section, key
from hpcsig.config.file_keys import SkyMap

Latitude = Annotated[Number, Field(ge=-90, le=90)]
Series = Annotated[list[Number], Field(min_length=1, max_length=20)]


def _in_megahertz(value: float) -> float:
    if value > 2000:
        raise ValueError(f"{value:g} is beyond the 21-cm line. Give it in MHz.")
    return value


Frequency = Annotated[Positive, AfterValidator(_in_megahertz)]


class Band(Section):
    start: Frequency | None = key(None, "First channel. Default: 10 for `turning_point`, else 50.")
    stop: Frequency | None = key(None, "Last channel. Default: 200 for `turning_point`, else 100.")
    step: Positive = key(1.0, "Channel spacing, and the bandwidth in the radiometer equation.")


class Sky(SkyMap):
    spectral_index: Number = key(-2.5, "Of the sky's temperature.", ge=-10, le=10)


class Beam(Section):
    fwhm_mean: Series = key([70.0, -20.0, 0.0], "Legendre coefficients of the FWHM over the band.")
    fwhm_scatter: Series = key([1.0, 0.5, 0.5], "Their Gaussian deviations from beam to beam.")


class Experiment(Section):
    frequencies: Band = key(Band, "")
    hours: Positive = key(800.0, "Total time, shared among pointings and angles.")
    pointings: list[tuple[Number, Latitude]] = key(
        [(0.0, 90.0), (0.0, -90.0), (120.0, 45.0), (240.0, -45.0)],
        "Galactic longitude and latitude of each.",
        min_length=1,
    )
    rotation_angles: Count = key(6, "Evenly spaced over 180 degrees.")
    stokes: str = key("IQUV", "The parameters measured. Must include I.")
    sky: Sky = key(Sky, "")
    beam: Beam = key(Beam, "")

    @field_validator("stokes")
    @classmethod
    def _check_stokes(cls, given: str) -> str:
        letters = "".join(letter for letter in "IQUV" if letter in given.upper())
        if len(letters) != len(given) or "I" not in letters:
            raise ValueError("use I and any of Q, U and V, each once, as in IQUV.")
        return letters
