"""Signal models and priors. Frequencies are in MHz and temperatures in K."""

from hpcsig.signals.distributions import Distribution
from hpcsig.signals.models import flattened_gaussian, turning_point
from hpcsig.signals.priors import Prior

__all__ = ["Distribution", "Prior", "flattened_gaussian", "turning_point"]
