"""Drift scans: setting up a beam, drawing training curves, a whole run, and larger problems."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import CASES, ROOT, cpu_seconds, hpcsig, interleaved, number, spread, table
from hpcsig.arrays import Array
from hpcsig.config.source import read_config
from hpcsig.instrument import Beam, BeamErrors, Simulation, Site, SkyModel, Times, drift_scan
from hpcsig.instrument.site import exposures
from hpcsig.problem.experiment.sky import sky_model
from hpcsig.readers.beams.files import read_beam

CONFIG = ROOT / "configs/drift/coverage.yaml"
FREQUENCIES = np.linspace(50, 100, 26)
ERRORS = BeamErrors(rotation=1.0, tilt=0.5, frequency_scale=0.005)
HEADER = ["Measure", "First", "Second", "Ratio"]
CURVES = 512


def direct_sum(beam: Beam, sky: SkyModel, site: Site, times: Times) -> Array:
    """Return one set of spectra by a plain sum over pixels, with a bilinear beam of 1 degree."""
    gain = np.ascontiguousarray(
        beam.gain[np.isin(beam.frequencies, FREQUENCIES)].transpose(1, 2, 0)
    )
    scaling = (FREQUENCIES / sky.frequency) ** sky.spectral_index
    spectra = []
    for exposure in exposures(site, times, 1.0):
        south, east, up = exposure.axes[0] @ sky.pixels.directions.T
        seen = up > 0
        elevation = np.degrees(np.arcsin(up[seen]))
        azimuth = (np.degrees(np.arctan2(east[seen], -south[seen])) - beam.rotation) % 360
        row, column = np.minimum(elevation.astype(int), 89), azimuth.astype(int)
        high, late, after = (
            (elevation - row)[:, None],
            (azimuth - column)[:, None],
            (column + 1) % 360,
        )
        weights = (1 - high) * ((1 - late) * gain[row, column] + late * gain[row, after])
        weights += high * ((1 - late) * gain[row + 1, column] + late * gain[row + 1, after])
        mean = (sky.pixels.temperature[seen] - sky.cmb) @ weights / weights.sum(axis=0)
        spectra.append(mean * scaling + sky.cmb)
    return np.array(spectra)


def compared(name: str, first: list[float], second: list[float]) -> list[str]:
    """Return a row under `HEADER`."""
    ratio = np.median(first) / np.median(second)
    return [name, spread(first), spread(second), number(ratio)]


def milliseconds(action: Callable[[], Any], each: int = 1) -> Callable[[], float]:
    """Return a measure of the CPU time of `action`, for `each` thing that it makes."""
    return lambda: 1e3 * cpu_seconds(action) / each


def curve_time(simulation: Simulation) -> Callable[[], float]:
    """The same, for one training curve."""
    return milliseconds(partial(simulation.training_set, CURVES), CURVES)


def forward_model(beam: Beam, sky: SkyModel, site: Site) -> None:
    """Setting up and drawing, against a direct sum, and at ten times the size."""
    instants, scan = Times.lst(np.arange(24.0)), partial(drift_scan, beam, sky, site)
    many, fine = Times.lst(np.arange(240) / 10), np.linspace(50, 100, 260)
    difference = scan(instants, FREQUENCIES).spectra() / direct_sum(beam, sky, site, instants) - 1
    turned = [
        Beam(beam.frequencies, beam.elevation, beam.azimuth, beam.gain, beam.rotation + turn)
        for turn in np.linspace(-2, 2, 12)
    ]
    found = interleaved(
        {
            "direct": milliseconds(partial(direct_sum, beam, sky, site, instants)),
            "instants": milliseconds(partial(scan, instants, FREQUENCIES)),
            "bins": milliseconds(partial(scan, Times.bins(24), FREQUENCIES)),
            "many times": milliseconds(partial(scan, many, FREQUENCIES)),
            "many channels": milliseconds(partial(scan, instants, fine)),
            "sky": curve_time(scan(instants, FREQUENCIES)),
            "errors": curve_time(scan(instants, FREQUENCIES, errors=ERRORS)),
            "variants": curve_time(scan(instants, FREQUENCIES, variants=turned)),
            "curve, times": curve_time(scan(many, FREQUENCIES)),
            "curve, channels": curve_time(scan(instants, fine)),
        },
        5,
    )
    direct = found["direct"]
    table(
        "A drift scan of 24 times and 26 channels, CPU ms "
        f"(it is within {np.abs(difference).max():.0e} "
        "of the direct sum)",
        HEADER,
        [
            compared("Setting up a beam : a direct sum", found["instants"], direct),
            compared("The same for means over 24 bins : that sum", found["bins"], direct),
            compared("A direct sum : a curve with its own sky", direct, found["sky"]),
            compared("... and rotation, tilt and scale", direct, found["errors"]),
            compared("... or a blend of 12 variants", direct, found["variants"]),
            compared("Setting up, 240 : 24 times", found["many times"], found["instants"]),
            compared("Setting up, 260 : 26 channels", found["many channels"], found["instants"]),
            compared("A curve, 240 : 24 times", found["curve, times"], found["sky"]),
            compared("A curve, 260 : 26 channels", found["curve, channels"], found["sky"]),
        ],
    )


def whole_runs() -> None:
    """A run of 12 bins with an uncertain sky and beam, against TP1 and against larger ones."""
    run = partial(hpcsig, "run", CONFIG)
    run("calibration.realizations=0")  # fills the cache of compiled code
    found = interleaved({"drift": run, "TP1": partial(hpcsig, "run", CASES["TP1"])}, 3)
    seconds = {name: [each.seconds for each in runs] for name, runs in found.items()}
    memory = [each.megabytes for each in found["drift"]]
    rows = [
        compared("12 bins : TP1, s", seconds["drift"], seconds["TP1"]),
        ["12 bins, MB", spread(memory), "", ""],
    ]
    for name, change in (
        ("120 : 12 bins", "experiment.lst.bins=120"),
        ("251 : 26 channels", "experiment.frequencies.step=0.2"),
    ):
        larger = run(change)
        rows.append(compared(f"{name}, s", [larger.seconds], seconds["drift"]))
        rows.append(compared(f"{name}, MB", [larger.megabytes], memory))
    table("A whole drift-scan run, on one rank", HEADER, rows)


def sweep_of_amplitudes() -> None:
    """What each further true amplitude costs a sweep, whose runs share all their training."""
    example = ROOT / "hpcsig/examples/drift.yaml"
    amplitudes = np.linspace(-0.9, -0.2, 11).round(2).tolist()

    def sweep(count: int) -> float:
        return hpcsig("sweep", example, f"sweep={{data.truth.A: {amplitudes[:count]}}}").cpu

    cpu = interleaved(
        {
            "run": lambda: hpcsig("run", example).cpu,
            "1": partial(sweep, 1),
            "11": partial(sweep, 11),
        },
        3,
    )
    further = (np.array(cpu["11"]) - cpu["1"]) / 10
    row = compared("Each further amplitude : a run", further, cpu["run"])
    table("A sweep of the `drift` example, CPU s", HEADER, [row])


def main() -> None:
    """Print the tables, for the EDGES beam under the Haslam map."""
    setup = read_config(CONFIG).validated().experiment
    beam = read_beam(setup.beam.file).beam
    beam.rotation = setup.beam.rotation
    sky, _ = sky_model(setup.sky, FREQUENCIES, drifts=True)
    forward_model(beam, sky, Site(setup.site.latitude))
    whole_runs()
    sweep_of_amplitudes()
