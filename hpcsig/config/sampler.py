"""The chains and the evidence."""

from typing import Annotated, Literal

from pydantic import field_validator

from hpcsig.config.fields import Count, Number, Positive, Section, Whole, key, one_of

_Method = Literal["mixture", "metropolis"]


class Sampler(Section):
    chains: Count | None = key(
        None, "Need not equal the ranks. Default: 64, or 8 for a slow model."
    )
    acceptance: Number = key(0.25, "The target for the random-walk steps.", ge=0.05, le=0.9)
    rhat: Number = key(1.01, "Stop when every R-hat is below this...", gt=1)
    min_ess: Positive | None = key(
        None, "...and every bulk ESS is at least this. Default: 2000, or 1000 for a slow model."
    )
    max_steps: Count = key(10**6, "Of one chain, warm-up included.")
    method: Annotated[_Method, one_of(_Method)] = key(
        "mixture",
        "`metropolis` is the paper's plain random walk; `mixture` adds independent draws.",
    )
    thin: Count | None = key(None, "Steps for each draw kept. Default: 4, or 2 for a slow model.")
    batch: Count | None = key(
        None, "Chains in one call of a vectorised model. Default: 16, or 1 for a scalar model."
    )
    compiled: bool = key(True, "Run a built-in model's steps in one compiled loop.")


class Evidence(Section):
    draws: Whole | None = key(None, "For the bridge; 0 skips it. Default: 8000, or 1000 if slow.")

    @field_validator("draws")
    @classmethod
    def _check_draws(cls, given: int | None) -> int | None:
        if given and given < 100:
            raise ValueError("too few to estimate an error. Ask for at least 100, or for 0.")
        return given
