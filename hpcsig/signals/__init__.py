"""Signal models and priors. Frequencies are in MHz and temperatures in K."""

from hpcsig.signals.models import flattened_gaussian, turning_point
from hpcsig.signals.priors import Distribution, Prior

__all__ = ["Distribution", "Prior", "flattened_gaussian", "turning_point"]
