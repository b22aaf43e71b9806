"""The seeds of version 0.3 simulate what they did, for data sets and every stage."""

import numpy as np
import pytest

from hpcsig.config.source import read_config
from hpcsig.problem.build import build_problem

SIGNAL = {"model": "flattened_gaussian", "training": {"curves": 200}}
NOISE_FACTOR = {"noise_scale": {"log_uniform": [0.5, 2]}}
RIPPLE = {"basis": {"kind": "sinusoid", "period": {"uniform": [8, 20]}, "prior_std": 0.02}}
FIXED_RIPPLE = {"basis": {"kind": "sinusoid", "period": 11, "prior_std": 0.01}}
PROCESS = {"process": {"amplitude": 0.02, "length": 8}}
POLARIZED_SKY = {"polarization": {"fraction": 0.001}}
EFFECTS = {"ionosphere": "default", "ground": "default", "loss": {"efficiency": 0.95}}


def simulated_arrays(config):
    """Return what `config` simulates, each in units of its noise. Only this reads a `Problem`.

    They are the observation, the data of coverage fit 5, and then the foreground's training curve
    70: of each data set alone, and then of each group that shares a sky or a beam.
    """
    problem = build_problem(read_config(config))
    observation = problem.datasets.observation
    arrays = [
        in_noise_units(observation.data, observation),
        in_noise_units(problem.fold(0).realization(5)[2], observation),
    ]
    datasets = [*problem.datasets.each, *(part.dataset for part in problem.datasets.shared)]
    for dataset in datasets:
        (curve,) = dataset.foreground.training(range(70, 71))
        arrays.append(in_noise_units(curve, dataset.observation))
    return arrays


def in_noise_units(spectra, observation):
    """Return the unflagged cells of `spectra` (S, F), in order, over their errors."""
    return spectra[observation.live] / observation.error[observation.live]


def projection(values):
    """Return one random projection, which changes by about 1 if each value does."""
    direction = np.random.default_rng(0).normal(size=len(values)) / np.sqrt(len(values))
    return float(direction @ values)


def pointed(start, step=4, **experiment):
    band = {"start": start, "stop": start + 48, "step": step}
    usual = {"frequencies": band, "pointings": [[0, 90]], "rotation_angles": 1, "stokes": "I"}
    return {"experiment": usual | experiment, "foreground": {"training": {"curves": 100}}}


def drifting(start=50, latitude=-27, **experiment):
    band = {"start": start, "stop": start + 48, "step": 12}
    usual = {"frequencies": band, "site": {"latitude": latitude}, "lst": {"bins": 2}}
    return {"experiment": usual | experiment, "foreground": {"training": {"curves": 100}}}


def both(first, second):
    return {"datasets": {"a": first, "b": second}}


def configs_of_datasets():
    sky = {"uncertainty": [0.1, 0.05]}
    other_sky = {"uncertainty": [0.2, 0.05]}
    with_ripple = pointed(50, gain_scatter=[0.01]) | {"components": {"r": RIPPLE}}
    with_gain = pointed(60, 3, gain_scatter=[0.02, 0.002]) | {"components": {"c": FIXED_RIPPLE}}
    tied_signal = SIGNAL | {"constraints": ["a_r_period > w", "b_gain_0 > a_gain_0"]}
    return {
        "independent": both(pointed(50, sky=sky), pointed(60, 3, sky=other_sky)),
        "one sky": both(pointed(50, sky=sky), pointed(60, 3, sky=sky)),
        "one sky, two sites": both(drifting(), drifting(60, latitude=38)),
        "one antenna": both(drifting(lst=[0, 6]), drifting(lst=[12, 18])),
        "one antenna, known sky": both(
            drifting(lst=[0, 6], sky={"uncertainty": "none"}),
            drifting(lst=[12, 18], sky={"uncertainty": "none"}),
        ),
        "one entry": {"datasets": {"a": with_ripple}},
        "a pair and a third": {
            "datasets": {"a": drifting(), "b": pointed(55), "c": drifting(60, latitude=38)}
        },
        "tied nuisance": both(with_ripple, with_gain) | {"signal": tied_signal},
        "independent systematics": both(
            with_ripple | {"data": NOISE_FACTOR | {"correlation": [1, 0.3]}},
            with_gain | {"data": {"noise_scale": {"log_uniform": [0.3, 3]}}},
        ),
        "one sky, systematics": both(
            drifting(gain_scatter=[0.01]) | {"components": {"r": RIPPLE}, "data": NOISE_FACTOR},
            drifting(60, latitude=38, gain_scatter=[0.02, 0.002])
            | {"components": {"c": FIXED_RIPPLE, "p": PROCESS}, "data": NOISE_FACTOR},
        ),
        "one sky, effects": both(
            drifting(sky=POLARIZED_SKY, products=["xx", "re_xy"], **EFFECTS),
            drifting(60, latitude=38, sky=POLARIZED_SKY, products=["yy"], **EFFECTS),
        ),
    }


def configs_of_one_dataset(folder):
    frequencies = np.arange(45.0, 106)
    correction = folder / "correction.txt"
    np.savetxt(correction, np.column_stack([frequencies, 1 + 0.05 * np.sin(frequencies / 9)]))
    divided = {"data": {"divided_by": str(correction)}}
    free_process = {"amplitude": {"log_uniform": [0.01, 0.1]}, "length": 8}
    everything = drifting(
        sky=POLARIZED_SKY,
        products=["xx", "yy", "re_xy"],
        receiver_temperature=300,
        gain_scatter=[0.01, 0.001],
        **EFFECTS,
    )
    return {
        "process": pointed(50) | {"components": {"p": PROCESS}},
        "process with a prior": pointed(50) | {"components": {"p": {"process": free_process}}},
        "robust": drifting() | {"robust": True},
        "one tied ripple": pointed(50)
        | {"components": {"r": RIPPLE}, "signal": SIGNAL | {"constraints": ["r_period > w"]}},
        "polarization": drifting(sky=POLARIZED_SKY, products=["xx", "yy", "re_xy"]),
        "ionosphere": drifting(ionosphere="default"),
        "ground": drifting(ground="default"),
        "loss": drifting(loss={"efficiency": 0.95}),
        "loss of pointings": pointed(50, loss={"efficiency": 0.95}),
        "divided_by": drifting() | divided,
        "every stage": everything | divided | {"components": {"r": RIPPLE}},
    }


def config_named(name, folder):
    configs = configs_of_datasets() | configs_of_one_dataset(folder)
    return {"signal": SIGNAL} | configs[name]


# From version 0.3.0. Never compute them again.
RELEASED = {
    "independent": [-2125801.56836695, -2156856.28601324, -2241855.74437386, -3676207.42523532],
    "one sky": [
        -2125870.82621702,
        -2124604.52206687,
        -2241499.44937632,
        -3923922.5001345,
        -2394336.24197184,
    ],
    "one sky, two sites": [
        -3403436.30114367,
        -2995952.60909753,
        1222521.16806533,
        1135526.07042831,
        -3718013.39128762,
    ],
    "one antenna": [
        -3403517.44485168,
        -3357544.56509488,
        1254877.23485929,
        1239438.07594424,
        -3683191.01696948,
    ],
    "one antenna, known sky": [
        -3403491.65165801,
        -3339838.18847178,
        1111111.49695736,
        1106781.63742539,
        -3369328.09853898,
    ],
    "one entry": [-1941070.58199724, -1913568.00158105, -1952847.09942068],
    "a pair and a third": [
        -3111139.57136195,
        -3227268.10530931,
        1222521.16806533,
        -1938095.07756416,
        1131906.34803994,
        -3712650.44187699,
    ],
    "tied nuisance": [-2138189.60202202, -2164465.96237472, -1952847.09942068, -3467440.59634518],
    "independent systematics": [
        -2135392.52331638,
        -2141901.15283908,
        -1952847.09942068,
        -3467440.59634518,
    ],
    "one sky, systematics": [
        -3428747.23467299,
        -3122754.1363775,
        1233366.47532917,
        1169934.86383019,
        -3746158.57661019,
    ],
    "one sky, effects": [
        -3197759.0282535,
        -3033520.81560566,
        -4925261.8785284,
        1021830.91385416,
        -3797622.76126738,
    ],
    "process": [-1936842.95563566, -1934162.03808066, -1935675.21478124],
    "process with a prior": [-1936891.32526339, -1933930.96988894, -1935675.21478124],
    "robust": [1113921.04422944, 825189.76175031, 1223531.51098181],
    "one tied ripple": [-1939519.25134838, -1939255.27328321, -1935675.21478124],
    "polarization": [1979002.83681228, 1672118.45980964, 2539883.37888079],
    "ionosphere": [1113917.3178417, 867281.60565979, 1087894.00824677],
    "ground": [1113921.17382622, 833717.18743467, 1231336.10862625],
    "loss": [1113911.6561872, 805417.97410271, 1231445.64231996],
    "loss of pointings": [-1937047.21169499, -1937087.95122552, -1925919.33557126],
    "divided_by": [1113921.04422944, 825189.76175031, 1223531.51098181],
    "every stage": [1905117.95844502, 2216493.98669924, 2334375.24700121],
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_seed_gives_what_it_gave(name, tmp_path):
    projections = [projection(values) for values in simulated_arrays(config_named(name, tmp_path))]
    assert projections == pytest.approx(RELEASED[name], rel=0, abs=1e-6)
