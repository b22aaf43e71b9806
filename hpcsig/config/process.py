"""The keys of a Gaussian process."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from hpcsig.config.fields import (
    Count,
    Number,
    PositiveFittable,
    Section,
    above_zero,
    key,
    number_or_prior,
    one_of,
)

INDEPENDENT = "independent"
_Scale = Literal["foreground"]


def _timescale(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == INDEPENDENT:
        return INDEPENDENT
    if isinstance(value, str):
        raise ValueError(f"give a number of hours, a prior, or the word {INDEPENDENT}.")
    return above_zero(number_or_prior(value))


class Process(Section):
    amplitude: PositiveFittable = key(..., "Its standard deviation in K: a number or a prior.")
    length: PositiveFittable = key(
        None, "Over which it is correlated, in MHz: a number or a prior."
    )
    period: PositiveFittable = key(None, "Makes it a ripple; in MHz, a number or a prior.")
    spikes: Count | None = key(
        None, "In place of `length`: up to so many spikes, each in any one channel.", le=4
    )
    timescale: Annotated[Any, AfterValidator(_timescale)] = key(
        None,
        "Over which it changes, in hours: a number or a prior. Or `independent`, from one "
        "spectrum to the next. Default: it is the same in all.",
    )
    scales_with: Annotated[_Scale, one_of(_Scale)] | None = key(
        None, "`foreground` multiplies it by the foreground over that at the band's centre."
    )
    probability: Number = key(1.0, "That it is present; or that each spike is.", gt=0, le=1)
    coarseness: Number = key(
        1.0, "A factor on the steps of the grids of length, period and timescale.", ge=0.1, le=10
    )
    simulated: bool = key(True, "If false, the fit allows for it, but mock data lack it.")
