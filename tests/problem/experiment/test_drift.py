"""Drift scans and uncertain skies from a config: modes, worlds, files, ranks and refusals."""

import copy

import numpy as np
import pytest
from support import (
    FG1,
    assert_recovered,
    assert_same_bits,
    launch,
    outside,
    run,
    small,
    write_config,
)

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.config.true_experiment import true_experiment
from hpcsig.errors import InputError
from hpcsig.linear import train_foreground as train_whole
from hpcsig.parallel.team import Team
from hpcsig.pipeline.foreground import check_foreground, train_foreground
from hpcsig.problem.build import build_problem

DRIFT = {"frequencies": {"step": 2.5}, "site": {"latitude": -27}, "lst": {"bins": 4}}


def drift(**changes):
    return small(experiment=copy.deepcopy(DRIFT), foreground={}, signal__max_terms=None, **changes)


def built(config):
    return build_problem(read_config(config))


def warnings_of(config):
    problem = built(config)
    (part,) = problem.datasets.parts
    test = check_foreground(Team(), problem, part, train_foreground(Team(), part))
    return " ".join(test.warnings)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drift") / "out"
    run(drift(output__report=True, experiment__lst__bins=10), folder)
    return folder


def test_a_default_fit_chooses_its_modes_and_draws_its_figures(fitted):
    result = hpcsig.load(fitted)
    assert_recovered(result, FG1)
    training = result.summary["training"]
    assert result.summary["fit"]["adequate"] and training["held_out_chi2"] < 0.5
    assert training["foreground_terms"] > 40 and training["foreground_curves"] > 1000
    assert (
        result.summary["instrument"]["date"] == result.config["experiment"]["date"] == "2000-01-01"
    )
    assert not [text for text in result.summary["warnings"] if "few" in text or "figure" in text]
    for name in ("beam", "waterfall", "foreground_modes"):
        assert (fitted / f"figures/{name}.png").exists()


def test_the_resolved_config_gives_the_same_bits_on_three_ranks(fitted, tmp_path):
    launch("run", fitted / "config.yaml", "-o", tmp_path, "--set=output.report=false", ranks=3)
    assert_same_bits(fitted, tmp_path)


@pytest.mark.parametrize("step", [2.5, 0.25], ids=["all channels", "within a span"])
def test_training_in_blocks_is_one_svd(step):
    problem = built(drift(experiment__frequencies__step=step, foreground__training__curves=700))
    (ours,), curves = (
        train_foreground(Team(), *problem.datasets.parts),
        problem.dataset.foreground.training(range(700)),
    )
    (whole,) = train_whole(problem.dataset.observation, curves, ours.basis.terms)
    strong = whole.basis.prior_std > 1
    overlap = (ours.basis.modes * whole.basis.modes).sum(axis=1)[strong]
    assert np.abs(overlap) == pytest.approx(1, abs=1e-3)
    assert ours.basis.prior_std[strong] == pytest.approx(whole.basis.prior_std[strong], rel=1e-3)
    shift = ours.basis.prior_mean[strong] * np.sign(overlap) - whole.basis.prior_mean[strong]
    assert np.abs(shift / whole.basis.prior_std[strong]).max() < 0.01


def test_too_few_modes_or_curves_are_told(tmp_path):
    assert "Raise foreground.marginalized_terms to about" in warnings_of(
        drift(foreground__marginalized_terms=20)
    )
    assert "Too few foreground training curves" in warnings_of(
        drift(foreground__training__curves=90)
    )
    assert "Too few foreground modes" in warnings_of(small(foreground__marginalized_terms=4))
    assert not warnings_of(small())

    problem = built(drift())
    frequencies, curves = (
        problem.dataset.observation.frequencies,
        problem.dataset.foreground.training(range(500)),
    )
    np.savez(tmp_path / "curves.npz", frequencies=frequencies, curves=curves)
    file = {"foreground__training__file": tmp_path / "curves.npz"}
    assert "held out of training, 30 leave" in warnings_of(
        drift(**file, foreground__marginalized_terms=30)
    )
    assert not warnings_of(drift(**file, foreground__marginalized_terms=70))


def test_a_wrong_index_is_flagged_unless_the_sky_is_uncertain(tmp_path):
    world = {"sky": {"spectral_index": -2.53, "uncertainty": "none", "cmb": 2.725}}
    config = small(data__experiment=world, foreground={}, sampler__max_steps=2000)
    assert not run(config, tmp_path / "known").summary["fit"]["adequate"]
    config["experiment"]["sky"] = {"uncertainty": "default", "cmb": 2.725}
    result = run(config, tmp_path / "uncertain")
    assert result.summary["fit"]["adequate"]
    assert_recovered(result, FG1)


def test_the_true_model_makes_the_data_and_the_fit_makes_the_training_set():
    changes = {"Sky": {"spectral_index": -2.6}, "gha": {"bins": 4}, "site": {"horizon": 10}}
    both, fit = built(drift(data__experiment=changes)), built(drift())
    other = {"lst": None, "gha": {"bins": 4}, "site__horizon": 10, "sky__spectral_index": -2.6}
    world = built(drift(**{f"experiment__{key}": value for key, value in other.items()}))
    assert np.array_equal(both.dataset.observation.data, world.dataset.observation.data)
    assert np.array_equal(both.realization(3)[2], world.realization(3)[2])
    assert np.array_equal(
        both.dataset.foreground.training(range(9)), fit.dataset.foreground.training(range(9))
    )


def test_a_polarised_drift_scan_has_the_same_stokes_i():
    known = {"experiment__sky__uncertainty": "none", "data__noise_factor": 0}
    plain = built(drift(**known)).dataset.observation
    full = built(
        drift(**known, experiment__stokes="IQUV", experiment__rotation_angles=2)
    ).dataset.observation
    assert full.data.shape == (32, 21) and len(full.groups) == 1
    assert full.data[::8] == pytest.approx(plain.data)
    assert full.data[1::8] == pytest.approx(-full.data[5::8]) and full.data[1].all()


def test_gsdata_brings_its_site_and_times(tmp_path):
    beam = {"file": outside("instruments/beams/edges_low_feko.txt.gz"), "rotation": -6}
    sky = {"map": outside("sky/haslam408_nside64.fits"), "uncertainty": "none"}
    data = {"file": outside("instruments/gsdata/case_A_format2.3.gsh5")}
    experiment = {"beam": beam, "sky": sky, "lst": {"bins": 3}}
    problem = built(small(experiment=experiment, data=data, foreground={}, signal__max_terms=None))
    seen, (nominal,) = problem.dataset.observation, problem.dataset.foreground.training(range(1))
    assert seen.size == 524 and nominal[seen.live] == pytest.approx(seen.data[seen.live], rel=3e-4)
    assert "experiment.lst is not used" in " ".join(problem.warnings)


def test_data_made_on_another_sky_are_recovered(tmp_path):
    experiment = {
        "site": {"latitude": -26.714778},
        "beam": {"file": outside("instruments/beams/edges_low_feko.txt.gz"), "rotation": -6},
        "sky": {"map": outside("sky/haslam408_nside64.fits")},
    }
    data = {"file": outside("instruments/blind/gsm2016_signal.npz")}
    result = run(
        small(experiment=experiment, data=data, foreground={}, signal__max_terms=None), tmp_path
    )
    assert_recovered(result, {"A": -0.25, "nu0": 72, "w": 14, "tau": 2})
    assert result.summary["fit"]["adequate"] and result.summary["parameters"]["A"]["std"] < 0.025


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("experiment.site=null", "experiment.lst applies to a drift scan"),
        ("experiment.site={horizon: 3}", "latitude is required"),
        ("experiment.site.horizon=90", "below 90"),
        ("experiment.gha=[1]", "both lst and gha"),
        ("experiment.lst=[[1, 2, 3]]", "neither an instant nor a range"),
        ("experiment.lst={bin: 3}", "Did you mean 'bins'"),
        ("experiment.lst.bins=1e8", "would need about"),
        ("experiment.date=31/01/2020", "is not a date"),
        ("experiment={site: {latitude: 0}, times: [2020-01-01]}", "need experiment.site.longitude"),
        ("experiment={site: {latitude: 0, body: moon}, gha: [1]}", "On the Moon, use lst"),
        ("experiment.pointings=[[0, 0]]", "both pointings and a site"),
        ("experiment.beam.uncertainty={tilt: 1}", "applies to a file"),
        ("experiment.sky.uncertainty=0.1", "give a list"),
        ("data.experiment={sky: {spectral_indx: 2}}", r"data\.experiment\.sky\.spectral_indx"),
        ("data.experiment={hours: 5}", "noise_factor"),
        ("data.experiment={lst: {bins: 5}}", "must have the fit's spectra"),
    ],
)
def test_refusals(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        build_problem(read_config(write_config(tmp_path, drift()), [change]))


def test_a_true_model_with_its_own_beam_file_leaves_the_fits_variants():
    beam = {"file": "a.ffe", "variants": ["b.ffe"], "rotation": 5}
    config = drift(experiment__beam=beam, data__experiment={"beam": {"file": "c.ffe"}})
    world = true_experiment(read_config(config).validated()).beam
    assert world.file.endswith("c.ffe") and world.rotation == 5 and not world.variants


def test_variants_with_another_origin_of_azimuth_need_a_rotation():
    folder = outside("instruments/beams")
    beam = {"file": str(folder / "beamfits/hera_cst_power_3deg.beamfits")}
    beam["variants"] = [str(folder / "cst/HERA_NicCST_*MHz.txt.gz")]
    band = {"start": 123, "stop": 150, "step": 3}
    with pytest.raises(InputError, match=r"set beam\.rotation"):
        built(drift(experiment__beam=beam, experiment__frequencies=band))
