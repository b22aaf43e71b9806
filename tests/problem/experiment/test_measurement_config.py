"""The whole measurement from a config: its files, its data and its fits."""

import h5py
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy_healpix import HEALPix
from support import FG1, assert_recovered, assert_same_bits, launch, run, small, write_config

from hpcsig import InputError
from hpcsig.config.source import read_config
from hpcsig.instrument.sky import tangent_axes
from hpcsig.problem.build import build_problem
from hpcsig.report.figures import instrument

NU = np.arange(50.0, 101, 5)
SCAN = {"frequencies": {"step": 5}, "site": {"latitude": 34, "horizon": 3}, "lst": [3, 18]}
KNOWN = SCAN | {"sky": {"uncertainty": "none"}, "beam": {"fwhm_scatter": [0, 0, 0]}}
WHOLE = SCAN | {
    "products": ["re_xy", "xx", "yy"],
    "sky": {"polarization": {"fraction": 1e-5}},
    "ionosphere": "default",
    "ground": {"horizon_temperature": 250},
    "loss": {"efficiency": 0.9},
    "receiver_temperature": 300,
}
FEW = {"training": {"curves": 64}, "max_terms": 5, "marginalized_terms": 5}


def config(experiment, foreground=FEW, /, **data):
    return small(
        experiment=experiment,
        foreground=foreground,
        data={"truth": FG1} | data,
        calibration__realizations=0,
        signal__max_terms=8,
    )


def built(experiment, foreground=FEW, /, **data):
    return build_problem(read_config(config(experiment, foreground, **data)))


def observed(experiment, /, **data):
    return built(experiment, noise_factor=0, **data).dataset.observation


def test_a_run_recovers_the_signal_on_any_number_of_ranks(tmp_path):
    stated = config(WHOLE | {"frequencies": {"step": 2}}, {})
    result = run(stated, tmp_path / "one")
    assert_recovered(result, FG1)
    assert result.summary["fit"]["adequate"]
    for draw in (instrument.products, instrument.stages, instrument.waterfall):
        assert draw(result).figure.axes
    launch(
        "run",
        write_config(tmp_path, result.config),
        "-o",
        tmp_path / "two",
        "--set=output.report=false",
        ranks=2,
    )
    assert_same_bits(tmp_path / "one", tmp_path / "two")


@pytest.mark.parametrize("more", [{}, {"gain_scatter": [1e-5]}])
def test_the_error_on_the_amplitude_allows_for_an_uncertain_response(more, tmp_path):
    loss = {
        "efficiency": 0.5,
        "temperature": 0,
        "uncertainty": {"resistance": [0.1], "temperature": 0},
    }
    known = {"loss": {"uncertainty": "none"}}
    stated = config(KNOWN | {"loss": loss, "hours": 1e4} | more, noise_factor=0, experiment=known)
    amplitude = run(stated, tmp_path).summary["parameters"]["A"]
    assert amplitude["std"] == pytest.approx(0.05 * abs(FG1["A"]), rel=0.15)


def test_the_true_model_may_have_other_stages():
    stages = {name: {"uncertainty": "none"} for name in ("ionosphere", "ground")}
    true = {"ionosphere": "none", "ground": {"temperature": 100}}
    found = observed(KNOWN | stages, experiment=true)
    expected = observed(KNOWN | {"ground": {"temperature": 100, "uncertainty": "none"}})
    np.testing.assert_array_equal(found.data, expected.data)
    np.testing.assert_array_equal(found.response, observed(KNOWN | stages).response)


def test_simulated_files_are_fitted_with_their_own_times_and_response(cli, tmp_path):
    cli("simulate", write_config(tmp_path, config(WHOLE)), "-o", tmp_path / "made")
    path, undated = tmp_path / "made/observation.h5", WHOLE | {"lst": None}
    again = built(undated, file=path)
    assert again.dataset.schedule.times.ranges[:, 0].tolist() == [3, 18]
    assert not [text for text in again.warnings if "signal_response" in text]
    with h5py.File(path, "a") as file:
        file["signal_response"][...] = response = file["signal_response"][:] * NU / 100
    changed = built(undated, file=path)
    np.testing.assert_array_equal(changed.dataset.observation.response, response)
    assert [text for text in changed.warnings if "The file's was used" in text]
    rngs, true = (np.random.default_rng(1) for _ in range(2)), changed.dataset.actual
    none, some = (true.realize(rng, np.full((1, 11), t))[0] for t, rng in enumerate(rngs))
    np.testing.assert_allclose((some - none)[0], response, atol=1e-9)


def test_gsdata_with_several_polarisations_is_fitted_whole(tmp_path):
    hours, rng = np.array([1.0, 2, 13, 14]), np.random.default_rng(1)
    scan = KNOWN | {
        "lst": hours.tolist(),
        "products": ["xx", "yy", "re_xy"],
        "ionosphere": {"uncertainty": "none"},
    }
    spectra = observed(scan, truth="none").data.reshape(4, 3, -1).swapaxes(0, 1)[None]
    samples = rng.integers(1, 9, spectra.shape)
    samples[0, 2, 1, 4] = 0
    with h5py.File(tmp_path / "a.gsh5", "w") as file:
        file["data/data"], file["data/nsamples"], file.attrs["version"] = spectra, samples, "2.1"
        place = [part.value for part in EarthLocation.from_geodetic(0, 34).geocentric]
        metadata = {"freqs": NU, "lsts": hours[:, None], "times": np.full((4, 1), 2451544.5)}
        metadata |= {"telescope/pols": ["XX", "YY", "XY"], "telescope/location": place}
        file.update({f"metadata/{name}": value for name, value in metadata.items()})
        file["metadata/effective_integration_time"] = 10.0
        history = "- function: apply_beam_correction"
        file["metadata"].attrs.update(data_unit="temperature", history=history)
    data = {"file": tmp_path / "a.gsh5", "polarization": ["xx", "yy", "re_xy"], "truth": None}
    for keys, count in (({}, 12), ({"bin": {"times": 2}}, 6), ({"spectra": [1, 2]}, 6)):
        problem = built(scan | {"lst": None, "products": None}, **data, **keys)
        assert [text for text in problem.warnings if "data.divided_by" in text]
        dataset = problem.dataset
        seen, model = dataset.observation, dataset.foreground.antenna.simulation.spectra()
        assert len(seen.data) == count
        np.testing.assert_allclose(seen.data[seen.live], model[seen.live], atol=1e-5)


def test_a_cross_product_is_never_taken_for_a_total_power(tmp_path):
    three, fixed = {"products": ["xx", "yy", "re_xy"]}, {"basis": {"kind": "linlog"}}
    seen = observed(KNOWN | three)
    np.savez(path := tmp_path / "data.npz", frequencies=NU, data=seen.data, error=seen.error)
    problem = built(three, fixed, file=path)
    assert problem.dataset.observation.signal_weight.tolist() == [1, 1, 0] * 2
    assert not [text for text in problem.warnings if "no effect" in text]
    four = {"products": ["xx", "yy", "re_xy", "im_xy"]}
    for experiment, keys in ((four, {}), (three, {"spectra": [0, 2]})):
        with pytest.raises(InputError, match="at each time in turn"):
            built(experiment, fixed, file=path, **keys)


def test_an_efficiency_whose_spline_swings_wide_is_refused(tmp_path):
    rows = [(40, 0.001), (60, 0.01), (70, 0.6), (80, 0.98), (110, 0.99)]
    np.savetxt(path := tmp_path / "eta.txt", rows)
    with pytest.raises(InputError, match=r"efficiency reaches -0\.\d+ at 50 MHz"):
        built(KNOWN | {"loss": {"efficiency": path}})


def test_the_model_of_corrected_data_is_corrected_too(tmp_path):
    def factor(nu):
        return 1 + 1e-4 * (nu - 70) ** 2

    grid = np.arange(48.0, 104, 3)
    np.savetxt(path := tmp_path / "factor.txt", np.c_[grid, factor(grid)])
    plain, divided = (built(KNOWN, **keys).dataset for keys in ({}, {"divided_by": path}))
    for name in ("data", "error", "response"):
        expected = getattr(plain.observation, name) / factor(NU)
        np.testing.assert_allclose(getattr(divided.observation, name), expected, rtol=1e-12)
    curves, seen = plain.foreground.training(range(64)), divided.observation
    np.savez(tmp_path / "data", frequencies=NU, data=seen.data, error=seen.error)
    np.savez(tmp_path / "curves", frequencies=NU, curves=curves)
    stored = {"training": {"file": tmp_path / "curves.npz"}}
    for experiment, foreground in ((KNOWN, FEW), ({}, stored), ({}, {"basis": {"kind": "linlog"}})):
        found = built(experiment, foreground, file=tmp_path / "data.npz", divided_by=path).dataset
        np.testing.assert_allclose(found.observation.response, seen.response)
        if found.foreground:
            np.testing.assert_allclose(found.foreground.training(range(64)), curves / factor(NU))


def test_a_map_is_the_same_sky_in_any_frame_and_convention(tmp_path):
    lon, lat = (angle.deg for angle in HEALPix(64).healpix_to_lonlat(np.arange(12 * 64**2)))
    equatorial = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg").galactic.cartesian.xyz.value.T
    found = []
    for frame, axes, convention, sign in (
        ("G", np.eye(3), "COSMO", 1),
        ("C", equatorial, "IAU", -1),
    ):
        south, east, n = np.moveaxis(tangent_axes(lon, lat) @ axes, 1, 0)
        stokes = ((south + 1j * east) @ [1, 0.5, -1]) ** 2
        maps = {"I": 25 + 0 * lon, "Q_POL": stokes.real, "U_POL": sign * stokes.imag}
        for name, columns in ((frame, maps), (f"{frame}depth", {"RM": 0.01 * n[:, 0]})):
            table = fits.BinTableHDU.from_columns(
                [fits.Column(k, "D", array=v) for k, v in columns.items()]
            )
            table.header.update(ORDERING="RING", COORDSYS=frame, POLCCONV=convention)
            table.writeto(tmp_path / f"{name}.fits")
        depth = tmp_path / f"{frame}depth.fits"
        polarization = {"from_map": True, "faraday_depth": depth, "uncertainty": "none"}
        sky = KNOWN["sky"] | {"map": tmp_path / f"{frame}.fits", "polarization": polarization}
        found.append(observed(KNOWN | {"sky": sky, "products": ["xx", "re_xy"]}).data)
    assert np.abs(found[0][1::2, 0]).max() > 50
    np.testing.assert_allclose(*found, atol=0.2)
    fits.delval(tmp_path / "C.fits", "POLCCONV", ext=1)
    with pytest.raises(InputError, match=r"polarization\.convention"):
        observed(KNOWN | {"sky": sky})


def test_the_second_feed_may_be_turned_or_have_a_file_and_be_on_the_moon(tmp_path):
    theta, phi = np.arange(0.0, 181, 15), np.arange(0.0, 360, 15)
    for name, turn in (("x", 0), ("y", 90)):
        down, around = np.meshgrid(np.radians(theta), np.radians(phi - turn), indexing="ij")
        parts = (2 + np.cos(down)) * np.array([np.cos(down) * np.cos(around), -np.sin(around)])
        np.savez(tmp_path / name, theta=theta, phi=phi, E_theta=parts[0], E_phi=parts[1])
    beam = {"file": tmp_path / "x.npz", "achromatic": True, "uncertainty": {"tilt": 1}}
    scan = KNOWN | {"site": {"latitude": -24, "body": "moon"}, "stokes": "IQU", "ground": "default"}
    turned, own = (
        observed(scan | {"beam": beam | {"y_feed": feed}}).data
        for feed in ("turned", tmp_path / "y.npz")
    )
    assert np.abs(turned[1::3]).max() > 10
    np.testing.assert_allclose(own, turned, atol=1e-8)
    with pytest.raises(InputError, match="y_feed"):
        observed(scan | {"beam": beam})


def test_pointings_take_loss_and_a_polarised_sky():
    pointed = small()["experiment"]
    plain = observed(pointed)
    lossy = observed(
        pointed | {"loss": {"efficiency": 0.8, "temperature": 300, "uncertainty": "none"}}
    )
    np.testing.assert_allclose(lossy.data, 0.8 * plain.data + 60 * plain.response, atol=1e-9)
    change = observed(pointed | {"sky": {"polarization": "default"}}).data - plain.data
    assert 1e-5 < change[1::3].std() / plain.data.max() < 1e-2


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        ({"ionosphere": "default"}, "needs a site"),
        ({"products": ["xx"]}, "applies to a drift scan"),
        (WHOLE | {"site": {"latitude": 0, "body": "moon"}}, "on the Moon"),
        (WHOLE | {"stokes": "IQ"}, "both products and stokes"),
        (WHOLE | {"products": ["xx", "xy"]}, "re_xy"),
        (WHOLE | {"rotation_angles": 2}, "one angle"),
        (SCAN | {"ground": {"shortfall": True}}, "beam file"),
        (SCAN | {"ground": 300}, "`default`, `none`, or a mapping"),
        (SCAN | {"sky": {"polarization": {"from_map": True}}}, "file of I, Q and U"),
        (SCAN | {"sky": {"polarization": {"convention": "iau"}}}, "from_map"),
    ],
)
def test_what_cannot_be_combined_is_refused(experiment, message):
    with pytest.raises(InputError, match=message):
        built(experiment)
