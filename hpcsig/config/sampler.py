"""The chains and the evidence."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from pydantic import field_validator

from hpcsig.config.fields import Count, Number, Positive, Section, Whole, key, one_of
from hpcsig.config.signal import SignalSettings
from hpcsig.errors import InputError, at_key
from hpcsig.inference.mcmc.state import SamplerSettings
from hpcsig.limits import check_size

_Method = Literal["mixture", "metropolis"]


class Sampler(Section):
    chains: Count | None = key(
        None, "Need not equal the ranks. Default: 64, or 8 for a slow model."
    )
    acceptance: Number = key(0.25, "The target for the random-walk steps.", ge=0.05, le=0.9)
    rhat: Number = key(1.01, "Stop when every R-hat is below this...", gt=1)
    min_ess: Positive | None = key(
        None,
        "...and every bulk ESS is at least this. Default: 2000, or 1000 for a slow model that is "
        "not tempered.",
    )
    min_ess_ends: Positive | None = key(
        None,
        "...and so is the tail ESS at each end of each 99% interval. Default: `min_ess` times 2.5 "
        "after tempering a fast model with no process, 0 for `metropolis`, and else times 0.25.",
    )
    max_steps: Count = key(10**6, "Of one chain, warm-up included.")
    method: Annotated[_Method, one_of(_Method)] = key(
        "mixture",
        "`metropolis` is the paper's plain random walk; `mixture` adds independence proposals.",
    )
    survey: bool | None = key(
        None,
        "Warm up by tempering from the prior. Default: where the model or its posterior calls "
        "for it. With false, never, and there is no check for missed modes.",
    )
    thin: Count | None = key(
        None,
        "Steps for each draw kept. Default: 1 for a slow model that is tempered, 2 for another "
        "slow one or with processes, and else 4.",
    )
    batch: Count | None = key(
        None, "Chains in one call of a vectorised model. Default: 16, or 1 for a scalar model."
    )
    hypotheses: Count | None = key(
        None,
        "Combinations of Gaussian processes to average over. Default: 256, or 128 in each fit of "
        "`coverage`.",
        ge=16,
        le=100_000,
    )
    compiled: bool = key(True, "Run a built-in model's steps in one compiled loop.")


class Evidence(Section):
    draws: Whole | None = key(
        None,
        "Importance draws, which tempering makes needless; 0 skips the evidence. Default: 8000, "
        "or 1000 if slow.",
    )

    @field_validator("draws")
    @classmethod
    def _check_draws(cls, draws: int | None) -> int | None:
        if draws and draws < 100:
            raise ValueError("too few to estimate an error. Ask for at least 100, or for 0.")
        return draws


@dataclass(frozen=True)
class ChainSettings:
    """How a job samples its posterior, and weighs its evidence."""

    count: int
    sampler: SamplerSettings
    compiled: bool
    evidence_draws: int
    survey: bool | None
    hypotheses: int | None

    @classmethod
    def of(
        cls, keys: Sampler, evidence: Evidence, signal: SignalSettings, has_processes: bool
    ) -> "ChainSettings":
        """Derive what follows from the cost of the model."""
        count = keys.chains or signal.pace.chains
        memory = 16_000.0 * count * (len(signal.priors) + 1)
        check_size("sampler.chains", "chains", count, memory, "Ask for fewer.")
        draws = signal.pace.evidence_draws if evidence.draws is None else evidence.draws
        check_size("evidence.draws", "evidence draws", draws, 4000.0 * draws, "Ask for fewer.")

        is_random_walk = keys.method == "metropolis"
        if is_random_walk and keys.survey:
            raise InputError("sampler.survey needs sampler.method: mixture. Remove one of the two.")
        survey = False if is_random_walk else keys.survey
        thin, min_ess = _usual_steps(signal.slow, survey is not False, has_processes)
        min_ess = keys.min_ess or min_ess
        min_ess_ends = keys.min_ess_ends
        if not min_ess_ends and has_processes and not is_random_walk:
            # Further out, the sample of hypotheses limits the precision, and not the chains.
            min_ess_ends = min_ess / 4
        with at_key("sampler"):
            sampler = SamplerSettings(
                acceptance=keys.acceptance,
                rhat=keys.rhat,
                min_ess=min_ess,
                max_steps=keys.max_steps,
                method=keys.method,
                thin=keys.thin or thin,
                batch=keys.batch or (1 if signal.scalar else 16),
                slow=signal.slow,
                min_ess_ends=min_ess_ends,
            )
        return cls(count, sampler, keys.compiled, draws, survey, keys.hypotheses)

    @property
    def derived(self) -> dict[str, Any]:
        """The keys of ``sampler`` and ``evidence`` that say the same."""
        sampler = {k: v for k, v in asdict(self.sampler).items() if k in Sampler.model_fields}
        return {
            "sampler": sampler | {"chains": self.count},
            "evidence": {"draws": self.evidence_draws},
        }


def _usual_steps(is_slow: bool, may_temper: bool, has_processes: bool) -> tuple[int, float]:
    """Return the default ``thin`` and ``min_ess``. The dearer a step, the fewer go unkept."""
    if is_slow and may_temper:  # whose steps are all independent draws
        return 1, 2000.0
    if is_slow:
        return 2, 1000.0
    return (2 if has_processes else 4), 2000.0
