import pytest
from spellings import ENCODINGS
from support import ROOT, small, write_config

from hpcsig import InputError
from hpcsig.config import yaml_text
from hpcsig.config.source import read_config
from hpcsig.problem.build import build_problem

CLEAN = """\
seed: 10
experiment:
  hours: 400.5
  stokes: IQ
  pointings: [[0, -90]]
data:
  truth: {A: -0.4, nu0: 80, w: 10, tau: 0.7}
signal:
  model: flattened_gaussian
  priors:
    A: {uniform: [-1, -0.1]}
  training: {curves: 1000}
linear: {criterion: BIC}
output: {report: false}
"""
LAYOUTS = {
    "tabs": lambda text: text.replace("  ", "\t").replace(": ", ":\t"),
    "no-break spaces": lambda text: text.replace(" ", "\u00a0"),
    "exponents": lambda text: text.replace("1000", "1e3").replace("400.5", "4.005E2"),
    "Fortran exponents": lambda text: text.replace("1000", "1D3").replace("-0.1", "-1.0d-01"),
    "leading zero": lambda text: text.replace("seed: 10", "seed: 010"),
    "lower case": str.lower,
    "document marks": lambda text: f"---\n{text}...\n",
}


def resolved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return build_problem(read_config(path))


@pytest.mark.parametrize("spelling", ENCODINGS | LAYOUTS)
def test_every_spelling_gives_the_clean_problem(tmp_path, spelling):
    clean, other = (
        resolved(tmp_path / "a.yaml", text)
        for text in (CLEAN, (ENCODINGS | LAYOUTS)[spelling](CLEAN))
    )
    assert other.settings.document | {"data": 0} == clean.settings.document | {"data": 0}
    assert other.dataset.observation.data.tobytes() == clean.dataset.observation.data.tobytes()


BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            CLEAN.replace("hours", "huors"),
            "line 3: experiment.huors: unknown key. Did you mean 'hours'",
        ),
        (CLEAN + "seed: 2\n", "line 15: the key 'seed' is repeated"),
        (CLEAN + "Seed: 2\n", "line 15: .*repeated"),
        (CLEAN.replace("400.5", "400,5"), "line 3: experiment.hours: .*400,5"),
        (CLEAN.replace("400.5", "12:00:00"), "line 3: experiment.hours: .*12:00:00"),
        (CLEAN.replace("400.5", ".nan"), "experiment.hours"),
        (CLEAN.replace("400.5", "yes"), "not true or false"),
        (
            CLEAN.replace("-0.1]", "-0,1]"),
            r"line 11: signal.priors.A: write it as uniform: \[low, high\]",
        ),
        (CLEAN.replace("-0.4", "-0,4"), "data.truth"),
        ("My experiment\n" + CLEAN, "line 2: not valid YAML.*title"),
        (CLEAN.replace("  stokes", "\tstokes"), "not valid YAML"),
        (CLEAN + "---\nseed: 3\n", "second document"),
        ("- a list\n", "a config is a YAML mapping"),
        ("seed: 1\n", "signal.model is missing"),
        ("seed: " + "[" * 5000, "deeper than the limit"),
        ("a: &a [*a]\n", "deeper than the limit"),
        (BOMB, "config values would need about .* of memory"),
        ("# hpcsig config, format 99\n" + CLEAN, "newer"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_text_names_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        resolved(tmp_path / "a.yaml", text)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("signal.model=flatened_gaussian", "Did you mean 'flattened_gaussian'"),
        ("signal.priors.A={uniform: [1, 1]}", "empty"),
        ("signal.priors.w={uniform: [-5, -1]}", "prior is empty"),
        ("signal.priors.width={uniform: [1, 2]}", "not a known parameter"),
        ("signal.max_terms=60", "only 51 channels"),
        ("signal.training.curves=10", "only 10 signal curves"),
        ("foreground.marginalized_terms=200", "only 150 foreground curves"),
        ("foreground.basis={kind: linlog}", "both a basis and a training set"),
        ("data.file=missing.csv", "missing.csv: no such file"),
        ("data.file=${NOT_SET_ANYWHERE}/a.csv", "NOT_SET_ANYWHERE"),
        ("data.truth={A: -1}", "lacks nu0, w, tau"),
        ("data.truth.w=-1", "not defined"),
        ("data.noise=0.1", "applies to a file"),
        ("data.band=[200, 300]", "0 channels"),
        ("experiment.stokes=QU", "use I"),
        ("experiment.frequencies.stop=20", "Make stop the greater"),
        ("experiment.beam.fwhm_scatter=[30, 0, 0]", "narrow to"),
        ("experiment.frequencies.step=1e-7", "channels would need about"),
        ("experiment.rotation_angles=1e9", "data points would need about"),
        ("signal.training.curves=1e12", "curves would need about 408 TB"),
        ("foreground.training.curves=1e9", "would need about"),
        ("sampler.chains=1e9", "chains would need about"),
        ("sampler.chains=2.5", "sampler.chains"),
        ("sampler.thin=1", "at least 2"),
        ("seed.x=1", "seed"),
        ("signal.priors.A=[-1, 0]", "{uniform: [1, 30]}"),
        ("signal.training.units=mK", "applies to a file"),
        ("experiment.frequencies.stop=1e8", "in MHz"),
        ("evidence.draws=2", "at least 100"),
        ("output.writer=mpio", "build-parallel-h5py.sh"),
        ("components.ripple={}", "either training"),
        ("components.ripple={basis: {kind: sinusoid}}", "needs its period"),
        ("components.ripple={basis: {kind: sinusoid, period: 9}, spectra: [99]}", "from 0 to 11"),
        ("hours", "KEY=VALUE"),
    ],
)
def test_bad_values_are_refused_before_any_work(cli, tmp_path, override, message):
    printed = cli(
        "run", write_config(tmp_path), "-o", tmp_path / "out", "--set", override, expect=2
    )
    assert message in printed.err
    assert not (tmp_path / "out").exists()


def test_paths_expand_and_are_relative_to_the_config(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("SURVEY", "haslam")
    files = {
        "data__file": "~/a.csv",
        "experiment__sky__map": "${SURVEY}/${UNSET:-b}.fits",
        "signal__model": "../m.py:f",
    }
    config = read_config(write_config(tmp_path, small(**files))).validated()
    assert config.data.file == str(tmp_path / "home/a.csv")
    assert config.experiment.sky.map == str(tmp_path / "haslam/b.fits")
    assert config.signal.model == f"{tmp_path.parent}/m.py:f"


def test_default_term_counts_shrink_to_fit():
    experiment = {
        "pointings": [[0, 90]],
        "rotation_angles": 1,
        "stokes": "I",
        "frequencies": {"step": 5},
    }
    terms = (
        build_problem(
            read_config({"signal": {"model": "flattened_gaussian"}, "experiment": experiment})
        )
        .datasets.parts[0]
        .terms
    )
    assert terms.signal + terms.foreground == 10
    assert terms.marginalized == 11


def test_training_priors_follow_the_users_but_not_the_papers_widening():
    priors = {"T_C": {"uniform": [-0.6, -0.1]}}
    signal = build_problem(
        read_config({"signal": {"model": "turning_point", "priors": priors}})
    ).settings.signal
    assert (signal.priors["nu_A"], signal.training_priors["nu_A"]) == (
        {"uniform": [1, 30]},
        {"uniform": [10, 26]},
    )
    assert signal.training_priors["T_C"] == priors["T_C"]


def test_dump_reads_back():
    document = {
        "a": ["1e5", 1e-7, 1e22, "no", "010", "x: y", "", None, True],
        "b": {"é": "12:00:00"},
    }
    assert yaml_text.parse(yaml_text.dump(document), "text")[0] == document


def test_missing_public_data_says_where_to_get_it(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HPCSIG_DATA", str(tmp_path))
    assert "lambda.gsfc.nasa.gov" in cli("check", ROOT / "configs/paper/fg1.yaml", expect=2).err
    monkeypatch.delenv("HPCSIG_DATA")
    assert "edges-data-release" in cli("check", ROOT / "configs/edges.yaml", expect=2).err
