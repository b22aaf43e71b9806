"""How the sampler spends calls of the model: freely if it is fast, and sparingly if it is slow.

All that the sampler does differently for a slow model is here. `SamplerSettings.spending` chooses.
"""

from dataclasses import dataclass

from hpcsig.inference.tempering.tempering import Effort


@dataclass(frozen=True)
class Spending:
    """The sampler's numbers and choices for one kind of model.

    Attributes
    ----------
    warm_up_draws
        Of all the chains together, in the shortest window of the adaptive warm-up.
    longest_window
        Steps of one chain in a window after the adaptive warm-up. A stop loses at most one window.
    least_thin
        For the mixture method. With a `thin` of 1, the adaptive chains would only walk.
    tempering
        The effort of the first tempering, for up to eight parameters.
    mends_proposal
        Whether a later tempering only mends the last proposal, and does not set out from the prior
        again. The first such mending has no more effort than the first tempering.
    screens
        Whether a surrogate of the model screens the draws, before the model is called at them.
    resamples
        Whether tempered chains share their steps among the proposals by weight. That gives more
        effective draws for each call than Metropolis-Hastings steps do.
    window_divisor
        A window after tempering is the draws so far over this. Short windows make few calls past
        convergence, and long ones spend little on tests of it.
    tempered_tail_ess
        The default `min_ess_ends` over `min_ess`, after tempering.
    check_points, tempered_check_points
        Drawn in a check for missed modes, after the adaptive warm-up and after tempering. The first
        may be fewer, since the samples of the prior are then a further test that costs nothing.
    """

    warm_up_draws: int
    longest_window: int
    least_thin: int
    tempering: Effort
    mends_proposal: bool
    screens: bool
    resamples: bool
    window_divisor: int
    tempered_tail_ess: float
    check_points: int
    tempered_check_points: int


# The sampler's own work is a large part of the time, so it takes long windows and large batches.
FAST_MODEL = Spending(
    warm_up_draws=640,
    longest_window=8192,
    least_thin=2,
    tempering=Effort(batch=1200, least=1000, goal=1200, most=120_000, components=40),
    mends_proposal=False,
    screens=False,
    resamples=False,
    window_divisor=3,
    # Tempered tails are the hard ones. An ESS of 5,000 fixes the mass beyond a 99% limit to 20%.
    tempered_tail_ess=2.5,
    check_points=1024,
    tempered_check_points=4096,
)

# Calls of the model are nearly all of the time, so any work that saves one is worth doing.
SLOW_MODEL = Spending(
    warm_up_draws=128,
    longest_window=256,
    least_thin=1,  # it is tempered by default, and then every step is an independence step
    # A third of the calls in a stage, and fewer of them in the tails.
    tempering=Effort(batch=400, least=200, goal=400, most=8000, components=24, tails=0.08),
    mends_proposal=True,
    screens=True,
    resamples=True,
    window_divisor=8,
    tempered_tail_ess=0.25,  # an ESS of 500 leaves the mass beyond a 99% limit uncertain by 60%
    check_points=512,
    tempered_check_points=512,
)
