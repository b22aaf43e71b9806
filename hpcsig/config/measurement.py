"""What lies between the sky and the receiver: its polarisation, the ionosphere, ground and loss."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from hpcsig.config.fields import Number, NumberOrFile, Positive, Section, is_word, key, one_of
from hpcsig.config.file_keys import Column
from hpcsig.instrument import ground, ionosphere, loss, polarization
from hpcsig.instrument.uncertainty import settled

_Convention = Literal["healpix", "iau"]
_Kelvins = Annotated[Number, Field(ge=0, le=10_000)]
_Fraction = Annotated[Number, Field(ge=0, le=2)]
_NIGHT = ionosphere.Ionosphere()


def _worded(default: dict[str, Any] | None, none: dict[str, Any] | None) -> BeforeValidator:
    """Let the words `default` and `none` stand for a section."""

    def convert(value: Any) -> Any:
        if is_word(value, "default") or value is True:
            return default
        if is_word(value, "none") or value is False:
            return none
        if not isinstance(value, dict | Section | None):
            raise ValueError("give `default`, `none`, or a mapping of `key: value` pairs.")
        return value

    return BeforeValidator(convert)


def _uncertain(usual: dict[str, Any]) -> BeforeValidator:
    return _worded({}, settled("none", usual))


OPTIONAL = _worded({}, None)
_UNCERTAINTY = "Standard deviations, as below; or `none`."


class PolarizationUncertainty(Section):
    amplitude: _Fraction = key(
        polarization.UNCERTAINTY["amplitude"], "Of a map's Q + iU, as a fraction of it."
    )
    faraday_depth: Number = key(polarization.UNCERTAINTY["faraday_depth"], "Of its depth.", ge=0)


class Polarization(Section):
    from_map: bool = key(False, "Take Q and U from `sky.map`. Otherwise the sky is a random one.")
    columns: tuple[Column, Column] | None = key(None, "Of Q and U, if their names do not tell.")
    convention: Annotated[_Convention, one_of(_Convention)] | None = key(
        None, "The sign of the map's U: `healpix` or `iau`. Default: from POLCCONV."
    )
    fraction: Number | None = key(
        None,
        f"The RMS polarised fraction of a random sky. Default: {polarization.FRACTION}.",
        ge=0,
        le=1,
    )
    faraday_depth: NumberOrFile | None = key(
        None,
        "In rad/m^2: of a map, one number or a HEALPix map (default: 0); of a random sky, the RMS "
        f"(default: {polarization.FARADAY_DEPTH:g}).",
    )
    uncertainty: Annotated[
        PolarizationUncertainty | None, _worded(None, settled("none", polarization.UNCERTAINTY))
    ] = key(None, "Of a map, as below; or `none`, which makes a random sky one that is known.")


class IonosphereUncertainty(Section):
    optical_depth: _Fraction = key(ionosphere.UNCERTAINTY["optical_depth"], "Of its logarithm.")
    temperature: _Fraction = key(ionosphere.UNCERTAINTY["temperature"], "The same.")
    plasma_frequency: _Fraction = key(ionosphere.UNCERTAINTY["plasma_frequency"], "The same.")
    variation: _Fraction = key(
        ionosphere.UNCERTAINTY["variation"], "Each time has a further draw, of this times those."
    )


class Ionosphere(Section):
    optical_depth: Number = key(_NIGHT.optical_depth, "At the zenith and 75 MHz.", ge=0, le=1)
    temperature: _Kelvins = key(_NIGHT.temperature, "Of the absorbing electrons.")
    plasma_frequency: Number = key(_NIGHT.plasma_frequency, "Of the refracting layer.", ge=0, le=30)
    absorbing_height: Positive = key(_NIGHT.absorbing_height, "In km.", le=2000)
    refracting_heights: tuple[
        Annotated[Positive, Field(le=2000)], Annotated[Positive, Field(le=2000)]
    ] = key(_NIGHT.refracting_heights, "Its bottom and top, in km.")
    uncertainty: Annotated[IonosphereUncertainty, _uncertain(ionosphere.UNCERTAINTY)] = key(
        IonosphereUncertainty, _UNCERTAINTY
    )


class GroundUncertainty(Section):
    temperature: _Kelvins = key(ground.UNCERTAINTY["temperature"], "Of each of the two.")


class Ground(Section):
    temperature: _Kelvins = key(ground.Ground.temperature, "Of what lies under elevation 0.")
    horizon_temperature: _Kelvins | None = key(
        None, "From there to the skyline. Default: the same."
    )
    shortfall: bool = key(False, "Count as ground what the beam's gain lacks of 4 pi.")
    uncertainty: Annotated[GroundUncertainty, _uncertain(ground.UNCERTAINTY)] = key(
        GroundUncertainty, _UNCERTAINTY
    )


class LossUncertainty(Section):
    resistance: list[_Fraction] = key(
        loss.UNCERTAINTY["resistance"],
        "Of the coefficients of ln (1 / efficiency - 1), in powers of ln frequency.",
        max_length=20,
    )
    temperature: _Kelvins = key(loss.UNCERTAINTY["temperature"], "Of the antenna's temperature.")


class Loss(Section):
    efficiency: NumberOrFile = key(..., "A number, or a table of frequency and efficiency.")
    temperature: _Kelvins = key(loss.Loss.temperature, "The antenna's physical temperature.")
    uncertainty: Annotated[LossUncertainty, _uncertain(loss.UNCERTAINTY)] = key(
        LossUncertainty, _UNCERTAINTY
    )
