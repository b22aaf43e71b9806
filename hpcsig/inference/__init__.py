"""Steps 2 and 3: the marginalised likelihood, the sampler and its diagnostics."""

from hpcsig.inference.likelihood.fixed_noise import Marginalizer, ReducedLikelihood
from hpcsig.inference.mcmc.sampler import Chains, sample
from hpcsig.inference.mcmc.state import SamplerSettings
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.inference.summary.convergence import Diagnostics, diagnose
from hpcsig.pickles import forward

__all__ = [
    "Chains",
    "Diagnostics",
    "Marginalizer",
    "Posterior",
    "ReducedLikelihood",
    "SamplerSettings",
    "diagnose",
    "sample",
]

for _old in ("diagnostics", "likelihood", "posterior", "sampler", "schedule"):
    forward(f"{__name__}.{_old}", __name__)
forward(f"{__name__}.mcmc.schedule", __name__)
