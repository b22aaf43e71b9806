"""What a config puts between the sky and the receiver."""

from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.config import measurement
from hpcsig.errors import InputError, at_key
from hpcsig.instrument import polarization
from hpcsig.instrument.ground import Ground
from hpcsig.instrument.ionosphere import Ionosphere
from hpcsig.instrument.loss import Loss
from hpcsig.instrument.polarization import Polarization
from hpcsig.instrument.scan import Effects
from hpcsig.instrument.simulation import Simulation
from hpcsig.instrument.sky import Sky
from hpcsig.problem.notes import Notes
from hpcsig.readers.curves.factors import read_factors
from hpcsig.readers.sky.polarization import KEY, read_depth_map, read_stokes

_NO_GROUND = 1e-6  # of the beam


def build_effects(setup: keys.Experiment, divided_by: Array | None, notes: Notes) -> Effects:
    """Read their files, and say how they were read."""
    with at_key("experiment.ionosphere"):
        ionosphere = Ionosphere(**setup.ionosphere.model_dump()) if setup.ionosphere else None
    return Effects(
        _polarization(setup.sky, setup.sky.polarization, notes) if setup.sky.polarization else None,
        ionosphere,
        Ground(**setup.ground.model_dump()) if setup.ground else None,
        _loss(setup.loss) if setup.loss else None,
        divided_by,
        setup.receiver_temperature or 0.0,
    )


def _polarization(sky: keys.Sky, config: measurement.Polarization, notes: Notes) -> Polarization:
    sigmas = config.uncertainty.model_dump() if config.uncertainty else None
    if not config.from_map:
        if config.columns or config.convention or isinstance(config.faraday_depth, str):
            raise InputError(
                f"{KEY}: columns, a convention and a map of faraday_depth describe a map of Q and "
                "U. Set from_map: true, or remove them."
            )
        stated = config.model_dump(include={"fraction", "faraday_depth"}, exclude_none=True)
        with at_key(KEY):
            found = Polarization.random(**stated, uncertainty=sigmas or "default")
        notes.reading.append(
            f"polarisation: random, with an RMS of {100 * found.fraction:g}% and Faraday depths of "
            f"{found.faraday_depth:g} rad/m^2"
        )
        return found
    if config.fraction is not None:
        raise InputError(f"{KEY} has both from_map and a random sky's fraction. Keep one.")
    if sky.map == "analytic":
        raise InputError(f"{KEY}.from_map needs a file of I, Q and U. Set experiment.sky.map.")
    stokes, reading, warnings = read_stokes(sky, config.columns, config.convention)
    notes.reading.append(f"polarisation: {reading}")
    depth: Sky | float
    if isinstance(config.faraday_depth, str):
        with at_key(f"{KEY}.faraday_depth"):
            depth, more = read_depth_map(Path(config.faraday_depth), sky)
        warnings += more
    else:
        depth = config.faraday_depth or 0.0
    notes.warnings += warnings
    return Polarization(stokes, depth, 0.0, sigmas or polarization.UNCERTAINTY)


def _loss(config: measurement.Loss) -> Loss:
    stated = config.model_dump()
    if isinstance(config.efficiency, str):
        with at_key("experiment.loss.efficiency"):
            frequencies, values = read_factors(Path(config.efficiency))
            if frequencies is None or len(values) != 1:
                raise InputError(
                    f"{config.efficiency} must have two columns: frequency and efficiency."
                )
        stated["efficiency"] = np.column_stack([frequencies, values[0]])
    return Loss(**stated)


def describe_effects(simulation: Simulation, notes: Notes) -> None:
    """Say how large each stage is, so that a slip in a key or a file shows."""
    for name, added in list(simulation.contributions.items())[1:]:
        totals = added[simulation.is_total]
        notes.reading.append(
            f"{name}: adds {totals.min():.3g} to {totals.max():.3g} K of total power"
        )
    if blocked := simulation.blocked:
        share = blocked.share(simulation.blend.nominal())
        notes.reading.append(f"ground: fills {share.min():.1%} to {share.max():.1%} of the beam")
        if share.max() < _NO_GROUND:
            notes.warnings.append(
                "The beam has no gain under the horizon, so experiment.ground has no effect. If it "
                "was solved over lossy soil, set experiment.ground.shortfall."
            )
