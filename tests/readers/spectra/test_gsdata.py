import h5py
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from astropy.time import Time
from astropy.utils import iers
from support import outside

from hpcsig import InputError
from hpcsig.config import file_keys
from hpcsig.config.experiment import Experiment
from hpcsig.problem.experiment.schedule import choose_times
from hpcsig.readers.spectra.files import read_spectra

NU = np.array([50.0, 50.5, 51.0, 52.0, 52.5])
SKY = 1750 * (NU / 75) ** -2.5 * np.array([[1.0], [1.5], [2.0]])
SAMPLES = np.arange(15.0).reshape(3, 5)


def write(
    path,
    loads=("ant",),
    pols=("XX",),
    kind="temperature",
    flags=None,
    steps=(),
    group="/",
    **metadata,
):
    """Lay out a file as pygsdata does. Only the antenna's last polarisation sees `SKY`."""
    data = np.full((len(loads), len(pols), 3, 5), 300.0)
    data[loads.index("ant"), -1] = SKY
    site = EarthLocation.from_geodetic(-118.3, 37.2, 1200)
    metadata = {
        "freqs": NU * 1e6,
        "lsts": np.repeat([[23.5], [1.0], [2.5]], len(loads), axis=1),
        "times": np.full((3, len(loads)), 2456658.5),
        "effective_integration_time": np.full(data.shape[:3], 13.0),
        "loads": list(loads),
        "telescope/pols": list(pols),
        "telescope/location": [part.value for part in site.geocentric],
    } | metadata
    with h5py.File(path, "w" if group == "/" else "a") as top:
        file = top.require_group(group)
        file.attrs["version"] = "2.1"
        file["data/data"], file["data/nsamples"] = data, np.broadcast_to(SAMPLES, data.shape)
        file.update({f"metadata/{name}": value for name, value in metadata.items()})
        file["metadata"].attrs["data_unit"], file["metadata/freqs"].attrs["unit"] = kind, "Hz"
        file["metadata"].attrs["history"] = "!!python/tuple\n" + "".join(
            f"- function: {name}\n  message: ''\n  parameters:\n    {arguments}\n"
            for name, arguments in steps
        )
        for name, (axes, values) in (flags or {}).items():
            group = file.create_group(f"data/flags/{name}/data")
            group["flags"] = np.array(values, dtype=bool)
            for index, axis in enumerate(axes):
                group[f"axes/data{index}"] = np.array([list(axis)], dtype="S1")
    return path


def read(path, noise=None, **config):
    return read_spectra(file_keys.DataFile(file=str(path), **config), noise)


def test_errors_follow_the_radiometer_equation(tmp_path):
    path, live = write(tmp_path / "a.gsh5"), SAMPLES > 0
    found = read(path).observation
    assert np.array_equal(found.live, live)
    np.testing.assert_allclose(found.error[live], SKY[live] / np.sqrt(5e5 * 13 * SAMPLES[live]))
    found = read(path, channel_width=0.1, receiver_temperature=200).observation
    np.testing.assert_allclose(found.error[1], (SKY[1] + 200) / np.sqrt(1e5 * 13 * SAMPLES[1]))
    np.testing.assert_allclose(read(path, 2.0).observation.error[1], 2 / np.sqrt(SAMPLES[1]))


def test_flag_sets_are_joined_on_their_own_axes(tmp_path):
    cells = np.zeros((1, 3, 5))
    cells[0, 2, 4] = 1
    flags = {
        "sun": (["time"], [0, 1, 0]),
        "fm": (["freq"], [0, 0, 1, 0, 0]),
        "rfi": (["pol", "time", "freq"], cells),
    }
    measured = read(write(tmp_path / "a.gsh5", flags=flags), band=[50.5, 60])
    assert measured.columns.tolist() == [1, 3, 4]
    assert measured.observation.live.tolist() == [[1, 1, 1], [0, 0, 0], [1, 1, 0]]


def test_times_and_site(tmp_path):
    scan = read(write(tmp_path / "a.gsh5")).scan
    np.testing.assert_allclose(scan.site, [37.2, -118.3])
    assert scan.times.ranges.T.tolist() == [[23.5, 1, 2.5]] * 2
    ranges = np.array([[[22.75, 0.25]], [[0.25, 1.75]], [[0, 24]]])
    scan = read(write(tmp_path / "a.gsh5", lst_ranges=ranges)).scan
    np.testing.assert_allclose(scan.times.ranges, [[22.75, 24.25], [0.25, 1.75], [0, 24]])


def test_samples_that_were_summed_over_channels_keep_their_width(tmp_path):
    steps = [("freq_bin", "bins: 2"), ("select_freqs", "bins: 7"), ("freq_bin", "bins: 4")]
    measured = read(write(tmp_path / "a.gsh5", steps=steps))
    expected = SKY[1] / np.sqrt(5e5 / 8 * 13 * SAMPLES[1])
    np.testing.assert_allclose(measured.observation.error[1], expected)
    assert "data.channel_width" in measured.warnings[0]
    assert not read(tmp_path / "a.gsh5", channel_width=0.0625).warnings


def test_a_group_is_read_if_it_is_the_only_one_or_named(tmp_path):
    path = write(tmp_path / "a.h5", group="2016/night1")
    assert read(path).observation.size == 14
    write(path, group="2016/night2", flags={"sun": (["time"], [0, 0, 1])})
    with pytest.raises(InputError, match=r"night1, 2016/night2.*data\.dataset"):
        read(path)
    assert read(path, dataset="/2016/night2").observation.size == 9


@pytest.mark.parametrize("names", [["XX", "XY", "YX", "YY"], ["XX"]])
def test_polarisations_whose_names_were_not_saved_go_by_position(tmp_path, names):
    path = write(tmp_path / "a.gsh5", pols=("XX", "YY"), **{"telescope/pols": names})
    for wanted in (None, "XY", "YY", 2):
        with pytest.raises(InputError, match="position, from 0 to 1"):
            read(path, polarization=wanted)
    measured = read(path, polarization=1)
    np.testing.assert_allclose(measured.observation.data[1], SKY[1])
    assert "polarisation at position 0" in measured.warnings[0]


def test_ranges_that_cannot_be_true_must_be_stated(tmp_path):
    place = EarthLocation.from_geodetic(-118.3, 37.2)
    with iers.conf.set_temp("auto_download", False):
        dates = Time(2456658.43 + np.array([0, 1 / 6]), format="jd", location=place)
        dates.delta_ut1_utc = 0
        start, end = dates.sidereal_time("apparent").hour
    assert end < start
    steps, hours = [("average_over_times", "")], np.tile([0.001, 23.97], (3, 1, 1))
    ranges = {"lst_ranges": hours, "time_ranges": np.tile(dates.jd, (3, 1, 1))}
    measured = read(write(tmp_path / "a.gsh5", steps=steps, **ranges))
    with pytest.raises(InputError, match=rf"\[{start:.3f}\d?, .*experiment\.lst"):
        choose_times(Experiment(), measured)
    times = choose_times(Experiment(lst=[[22, 2]] * 3), measured)[0]
    assert (times.ranges[0].tolist(), times.date) == ([22, 26], 2456658.5)
    ranges["time_ranges"] += [0, 30]
    assert "several days" in read(write(tmp_path / "a.gsh5", steps=steps, **ranges)).scan.doubt
    assert "no range" in read(write(tmp_path / "a.gsh5", steps=[("lst_bin", "")])).scan.doubt


def test_the_noise_of_the_data_does_not_bias_their_bins(tmp_path):
    rng, nu = np.random.default_rng(1), np.linspace(50, 100, 4096)
    sky, path = 1750 * (nu / 75) ** -2.5, write(tmp_path / "a.gsh5", freqs=nu * 1e6)
    with h5py.File(path, "a") as file:  # each cell has an error of 10%, and a bias would be 2%
        del file["data/data"], file["data/nsamples"]
        file["data/data"] = sky * (1 + 0.1 * rng.standard_normal((1, 1, 3, 4096)))
        file["data/nsamples"] = np.ones((1, 1, 3, 4096))
    found = read(path, channel_width=1e-4 / 13, bin={"channels": 64}).observation
    pulls = (found.data - 1750 * (found.frequencies / 75) ** -2.5) / found.error
    assert abs(pulls.mean()) < 3 / np.sqrt(pulls.size)
    np.testing.assert_allclose(found.error / found.data, 0.1 / 8, rtol=0.06)


def test_other_loads_and_polarisations_are_named(tmp_path):
    path = write(tmp_path / "a.gsh5", loads=("hot", "ant"), pols=("XX", "YY"))
    with pytest.raises(InputError, match=r"data\.polarization.*XX, YY"):
        read(path, polarization="zz")
    measured = read(path, polarization="yy")
    np.testing.assert_allclose(measured.observation.data[1], SKY[1])
    assert "the load hot, the polarisation XX" in measured.warnings[0]


@pytest.mark.parametrize(
    ("change", "message", "remedy"),
    [
        ({"kind": "power"}, "not calibrated", {"units": "K"}),
        ({"freqs": np.geomspace(5e7, 9e7, 5)}, "data.channel_width", {"channel_width": 1}),
        ({"steps": [("gauss_smooth", "size: 8")]}, "data.channel_width", {"channel_width": 1}),
        ({"steps": [("freq_bin", "bins: 0.5")]}, "data.channel_width", {"channel_width": 1}),
        ({"flags": {"a": (["time"], [0] * 5)}}, "does not fit", None),
        ({"flags": {"a": (["beam"], [0] * 3)}}, "does not fit", None),
        ({"telescope/location": [37.2, -118.3, 1200]}, "not on the Earth", None),
        ({"lsts": np.zeros((2, 1))}, "metadata/lsts", None),
    ],
)
def test_what_cannot_be_used_is_refused(tmp_path, change, message, remedy):
    path = write(tmp_path / "a.gsh5", **change)
    with pytest.raises(InputError, match=message):
        read(path)
    if remedy:
        assert read(path, **remedy).observation.size == 14


@pytest.mark.parametrize("version", ["2.0", "2.1", "2.3"])
def test_files_that_pygsdata_wrote(version):
    measured = read(outside(f"instruments/gsdata/case_A_format{version}.gsh5"), 1.0)
    found, scan = measured.observation, measured.scan
    assert found.size == 524
    assert "x_orientation (0.0): unused" in measured.reading[-1]
    assert (found.error**-2).sum() == pytest.approx(122_413)
    np.testing.assert_allclose(scan.site, [-26.714778, 116.605528])
    np.testing.assert_allclose(scan.times.ranges[:, 0], np.arange(24), atol=1e-6)


def test_several_polarisations_are_read_whole(tmp_path):
    path, live = write(tmp_path / "a.gsh5", pols=("XX", "XY", "YX", "YY")), SAMPLES[1] > 0
    with pytest.raises(InputError, match=r"data\.polarization, as in \[xx, re_xy"):
        read(path)
    names = ["xx", "re_xy", "im_xy", "yy"]
    measured = read(path, polarization=names, receiver_temperature=100, spectra=[1, 2])
    assert (measured.products, measured.times.tolist()) == (("xx", "yy", "re_xy", "im_xy"), [1, 2])
    found, cross = measured.observation, np.sqrt(400 * (SKY[1] + 100) / 2)
    assert found.signal_weight.tolist() == [1, 1, 0, 0] * 2
    np.testing.assert_allclose(found.data[1::4], SKY[1:])
    expected = np.array([400 * live, SKY[1] + 100, cross, cross]) / np.sqrt(5e5 * 13 * SAMPLES[1])
    np.testing.assert_allclose(found.error[:4], expected)
    config = file_keys.DataFile(file=str(path))
    np.testing.assert_allclose(
        read_spectra(config, products=["yy", "xx"]).observation.data[2], SKY[1]
    )
    with pytest.raises(InputError, match="asks for re_xy"):
        read_spectra(
            config.filled({"polarization": ["xx", "skip", "skip", "yy"]}), products=["xx", "re_xy"]
        )
