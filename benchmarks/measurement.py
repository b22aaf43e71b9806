"""The whole measurement: four products beside pyuvsim and a direct sum, a curve, and a run."""

import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np

from benchmarks.common import ROOT, cpu_seconds, hpcsig, interleaved, number, table
from benchmarks.drift import CONFIG as PLAIN
from benchmarks.drift import FREQUENCIES, HEADER, compared, curve_time, milliseconds
from hpcsig.arrays import Array
from hpcsig.config.source import read_config
from hpcsig.instrument import (
    Beam,
    Ground,
    Ionosphere,
    Loss,
    Polarization,
    Site,
    SkyModel,
    Times,
    drift_scan,
)
from hpcsig.instrument.products import PRODUCTS
from hpcsig.instrument.site import exposures
from hpcsig.problem.experiment.sky import sky_model
from hpcsig.readers.beams.files import read_beam

CONFIG = ROOT / "configs/measurement/coverage.yaml"
DATES = 2460371.5 + np.arange(24) / 24
PEER_TIMES = 2  # pyuvsim does each time and channel afresh, so its cost is in proportion to them


def fields_at_channels(beam: Beam) -> Array:
    """Return the fields on a grid of 1 degree, (zenith angle, azimuth, feed, component, F)."""
    from scipy.interpolate import CubicSpline

    fields = beam.field_table(0.0, np.arange(len(beam.frequencies)), 2)[0]
    return (
        CubicSpline(beam.frequencies, fields, axis=2)(FREQUENCIES).transpose(3, 4, 0, 1, 2).copy()
    )


def direct_sum(fields: Array, rotation: float, sky: SkyModel, site: Site) -> Array:
    """Return the four products of an unpolarised sky by a plain sum, with a bilinear beam."""
    spectra, scaling = [], (FREQUENCIES / sky.frequency) ** sky.spectral_index
    for exposure in exposures(site, Times.utc(DATES), 1.0):
        south, east, up = exposure.axes[0] @ sky.pixels.directions.T
        seen = up > 0
        down = np.degrees(np.arccos(up[seen]))
        around = (np.degrees(np.arctan2(east[seen], -south[seen])) - rotation) % 360
        row, column = np.minimum(down.astype(int), 89), around.astype(int)
        low, late = ((x % 1)[:, None, None, None] for x in (down, around))
        field = (1 - low) * ((1 - late) * fields[row, column] + late * fields[row, column + 1])
        field += low * ((1 - late) * fields[row + 1, column] + late * fields[row + 1, column + 1])
        xx, yy, xy = (
            (field[:, a] * field[:, b].conj()).sum(axis=1) for a, b in ((0, 0), (1, 1), (0, 1))
        )
        galaxy, norms = (
            sky.pixels.temperature[seen] - sky.cmb,
            [x.real.sum(axis=0) for x in (xx, yy)],
        )
        for weights, norm in zip(
            (xx.real, yy.real, xy.real, xy.imag),
            norms + 2 * [np.sqrt(norms[0] * norms[1])],
            strict=True,
        ):
            spectra.append((galaxy @ weights * scaling + sky.cmb * weights.sum(axis=0)) / norm)
    return np.array(spectra)


def by_pyuvsim(path: str, sky: SkyModel, site: Site) -> tuple[float, Array]:
    """Return the CPU seconds of its engine for the first times, and xx / yy at each, (times, F).

    Its antenna is mounted as the file has it. Reading and setting up are not timed.
    """
    import pyradiosky
    import pyuvsim
    from astropy import units
    from astropy.coordinates import EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import iers
    from pyuvdata import UVBeam

    iers.conf.auto_download, iers.conf.auto_max_age = False, None
    place = EarthLocation.from_geodetic(site.longitude, site.latitude)
    beams = pyuvsim.BeamList([UVBeam.from_file(path)])
    telescope = pyuvsim.Telescope("one", place, beams)
    antenna = pyuvsim.Antenna("one", 0, np.zeros(3), 0)
    baseline = pyuvsim.Baseline(antenna, antenna)
    where = SkyCoord(*sky.pixels.directions.T, frame="galactic", representation_type="cartesian")
    stokes = np.zeros((4, len(FREQUENCIES), len(where)))
    scaling = (FREQUENCIES / sky.frequency) ** sky.spectral_index
    stokes[0] = np.outer(scaling, sky.pixels.temperature - sky.cmb) + sky.cmb
    sources = pyradiosky.SkyModel(
        name=np.arange(len(where)).astype(str),
        skycoord=SkyCoord(where.icrs.spherical.lon, where.icrs.spherical.lat),
        stokes=stokes * units.Jy,
        spectral_type="full",
        freq_array=FREQUENCIES * units.MHz,
    )
    found, engine = np.empty((PEER_TIMES, len(FREQUENCIES))), pyuvsim.UVEngine()

    def simulate() -> None:
        for time, channel in np.ndindex(found.shape):
            when, frequency = Time(DATES[time], format="jd"), FREQUENCIES[channel] * 1e6 * units.Hz
            engine.set_task(pyuvsim.UVTask(sources, when, frequency, baseline, telescope, channel))
            xx, yy = engine.make_visibility()[:2].real
            found[time, channel] = xx / yy

    with warnings.catch_warnings(action="ignore"):
        return cpu_seconds(simulate), found


def forward_model() -> None:
    """Setting up four products, and drawing a curve through every stage."""
    setup = read_config(CONFIG).validated().experiment
    beam, site = (
        read_beam(setup.beam.file, fields=True).beam,
        Site(setup.site.latitude, setup.site.longitude),
    )
    sky, _ = sky_model(setup.sky, FREQUENCIES, drifts=True)
    scan = partial(drift_scan, beam, sky, site, Times.utc(DATES), FREQUENCIES, products=PRODUCTS)
    stages = {"ionosphere": Ionosphere(), "ground": Ground(shortfall=True), "loss": Loss(0.95)}
    whole = partial(scan, polarization=Polarization.random(), **stages)
    direct = partial(direct_sum, fields_at_channels(beam), beam.rotation, sky, site)
    ours = scan().spectra().reshape(len(DATES), 4, -1)
    gap = np.abs((ours - direct().reshape(ours.shape)) / ours[:, :1]).max()
    measures = {"direct": direct, "products": scan, "whole": whole}
    found = interleaved(
        {name: milliseconds(each) for name, each in measures.items()}
        | {"curve": curve_time(whole())},
        3,
    )
    rows = [
        compared("Setting up four products : a direct sum", found["products"], found["direct"]),
        compared("... with every stage : that sum", found["whole"], found["direct"]),
        compared(
            "A direct sum : a curve with every stage drawn",
            found["direct"],
            found["curve"],
        ),
    ]
    if find_spec("pyuvsim"):
        seconds, ratios = by_pyuvsim(setup.beam.file, sky, site)
        apart = np.abs(ratios * ours[:PEER_TIMES, 1] / ours[:PEER_TIMES, 0] - 1).max()
        name = f"pyuvsim (scaled from {PEER_TIMES} times; xx / yy within {apart:.0e}) : setting up"
        rows.append(compared(name, [1e3 * seconds * len(DATES) / PEER_TIMES], found["products"]))
    table(
        f"Four products at 24 times and 26 channels, CPU ms (within {gap:.0e} of the direct sum)",
        HEADER,
        rows,
    )


def whole_runs() -> None:
    """Runs of 12 bins with every stage, against the drift scan of the `drift` part."""
    plain, rows = hpcsig("run", PLAIN), []
    for name, products in (("one dipole", "[xx]"), ("four products", "[xx, yy, re_xy, im_xy]")):
        run = hpcsig("run", CONFIG, f"experiment.products={products}")
        rows.append(compared(f"Every stage, {name} : none, CPU s", [run.cpu], [plain.cpu]))
        rows.append(["... its memory, MB", number(run.megabytes), "", ""])
    table("A whole run of 12 bins, on one rank", HEADER, rows)


def main() -> None:
    """Print the tables, for an LWA blade dipole under the Haslam map."""
    forward_model()
    whole_runs()
