"""Drift-scan spectra and training sets from plain arrays, in K, MHz, degrees and hours."""

from hpcsig.instrument.antennas import BeamErrors
from hpcsig.instrument.beam import Beam
from hpcsig.instrument.emission import SkyModel
from hpcsig.instrument.simulation import Simulation, drift_scan
from hpcsig.instrument.site import Site
from hpcsig.instrument.times import Times

__all__ = ["Beam", "BeamErrors", "Simulation", "Site", "SkyModel", "Times", "drift_scan"]
