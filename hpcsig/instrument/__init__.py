"""Drift-scan spectra and training sets from plain arrays, in K, MHz, degrees and hours."""

from hpcsig.instrument.antennas import BeamErrors
from hpcsig.instrument.beam import Beam
from hpcsig.instrument.emission import SkyModel
from hpcsig.instrument.ground import Ground
from hpcsig.instrument.ionosphere import Ionosphere
from hpcsig.instrument.loss import Loss
from hpcsig.instrument.polarization import Polarization
from hpcsig.instrument.scan import drift_scan
from hpcsig.instrument.simulation import Simulation
from hpcsig.instrument.site import Site
from hpcsig.instrument.times import Times

__all__ = [
    "Beam",
    "BeamErrors",
    "Ground",
    "Ionosphere",
    "Loss",
    "Polarization",
    "Simulation",
    "Site",
    "SkyModel",
    "Times",
    "drift_scan",
]
