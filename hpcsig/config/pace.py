"""Every count that follows from the cost of one call of the model."""

from dataclasses import dataclass

from hpcsig.inference.optimize.optima import SearchEffort


@dataclass(frozen=True)
class Pace:
    """How freely a job calls its model. The config can change the first four.

    Attributes
    ----------
    chains
        Each must warm up, so a slow model has few.
    evidence_draws
        Importance draws for ln Z, where the chains have no weights of their own.
    most_realizations
        Of the calibration. Each needs a fresh signal.
    forecast_draws
        From the prior. 200 fix a forecast's median error to about 5%, and 32 to about 12%.
    training_block
        Signal curves that share a random stream. Released seeds rest on it.
    prior_samples
        Points from which every search for optima sets out.
    band_curves
        Posterior draws whose signals make the band.
    gaussian_checks
        Draws at which a forecast checks its Gaussian approximation.
    full_search, short_search
        The effort of a search for optima: where the chains begin at them, and where tempering
        follows. Before tempering, the search need only find an optimum too narrow for it to meet.
    is_costly
        Whether each call is worth sharing among the ranks and saving in the checkpoint. A fit that
        is only shown for comparison then makes do with no chains of its own.
    """

    chains: int
    evidence_draws: int
    most_realizations: int
    forecast_draws: int
    training_block: int
    prior_samples: int
    band_curves: int
    gaussian_checks: int
    full_search: SearchEffort
    short_search: SearchEffort
    is_costly: bool


FAST = Pace(
    chains=64,
    evidence_draws=8000,
    most_realizations=5000,
    forecast_draws=200,
    training_block=4096,
    prior_samples=4096,
    band_curves=2048,
    gaussian_checks=16,
    full_search=SearchEffort(),
    short_search=SearchEffort(starts=16, iterations=30, rounds=10, exhaustive=False),
    is_costly=False,
)
SLOW = Pace(
    chains=8,
    evidence_draws=1000,
    most_realizations=500,
    forecast_draws=32,
    training_block=16,
    prior_samples=1024,
    band_curves=256,
    gaussian_checks=2,
    full_search=SearchEffort(starts=8, iterations=25, rounds=4),
    short_search=SearchEffort(starts=6, iterations=15, rounds=4, exhaustive=False, tolerance=0.1),
    is_costly=True,
)
