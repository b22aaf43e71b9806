"""Steps 2 and 3: the marginalised likelihood, the sampler and its diagnostics."""

from hpcsig.inference.diagnostics import Diagnostics, diagnose
from hpcsig.inference.likelihood import Marginalizer, ReducedLikelihood
from hpcsig.inference.posterior import Posterior
from hpcsig.inference.sampler import Chains, sample
from hpcsig.inference.schedule import SamplerSettings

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
