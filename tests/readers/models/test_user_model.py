import numpy as np
import pytest

from hpcsig import InputError
from hpcsig.errors import ModelError
from hpcsig.readers.models.user_model import UserModel, version_of

NU, THETA = np.array([50.0, 60, 70]), np.array([[-0.1], [-0.2]])
CURVES = THETA * NU / 60


def model(tmp_path, expression, vectorized=False, **fields):
    (tmp_path / "m.py").write_text(
        "import numpy as np, pandas as pd\n"
        "from astropy import table, units as u\n"
        "from astropy.utils.masked import Masked\n"
        f"def f(nu, a):\n    t = a * nu / 60\n    return {expression}\n"
    )
    name = f"{tmp_path / 'm.py'}:f"
    return UserModel(name, version_of(name), NU, ("a",), {}, vectorized, lambda: None, **fields)


@pytest.mark.parametrize(
    ("expression", "vectorized"),
    [
        ("1e3 * t * u.mK", False),
        ("1e6 * t * u.uK", True),
        ("t * u.K * u.MHz / u.GHz * 1e3", False),
        ("list(1e3 * t * u.mK)", False),
        ("list(1e3 * t * u.mK)", True),
        ("table.Column(1e3 * t, unit='mK')", False),
        ("t * u.one", False),
        ("pd.Series(t)", False),
        ("t.tolist()", True),
        ("t[None]", False),
        ("t[:, None]", False),
        ("t[:, None]", True),
        ("t.squeeze()", True),
    ],
)
def test_units_and_shapes_keep_their_meaning(tmp_path, expression, vectorized):
    function = model(tmp_path, expression, vectorized)
    np.testing.assert_allclose(function(THETA), CURVES)
    np.testing.assert_allclose(function(THETA[:1]), CURVES[:1])


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "expression",
    ["np.ma.masked_less(t, -0.2)", "list(np.ma.masked_less(t, -0.2))", "Masked(t * u.K, t < -0.2)"],
)
def test_a_masked_value_is_a_failure_of_the_model(tmp_path, expression, vectorized):
    found = model(tmp_path, expression, vectorized)(THETA)
    np.testing.assert_allclose(found, [CURVES[0], [np.nan] * 3])


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("t * u.Jy", "'Jy'"),
        ("t.T", r"shape \(3, 2\)"),
        ("t, nu", "not the curve alone"),
        ("{'Tb': t}", "a dict of Tb"),
        ("t + 0j", "complex"),
        ("None", "object"),
    ],
)
def test_other_results_are_refused(tmp_path, expression, message):
    with pytest.raises(InputError, match=message):
        model(tmp_path, expression, True)(THETA)


def test_signals_in_millikelvin_are_caught(tmp_path):
    def check(expression):
        function = model(tmp_path, expression)
        return function.check_brightness(THETA, function(THETA))

    assert not check("t")
    assert not check("1e3 * t * u.mK")
    assert "233 K at a=-0.2, which looks like mK" in check("1e3 * t")[0]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_component_may_have_several_rows(tmp_path, vectorized):
    fields = {"key": "components.cable.model", "rows": 2}
    function = model(tmp_path, "np.stack([t, 2 * t], axis=-2)", vectorized, **fields)
    np.testing.assert_allclose(function(THETA), np.hstack([CURVES, 2 * CURVES]))
    with pytest.raises(ModelError, match=r"the cable model.*components\.cable\.priors"):
        model(tmp_path, "1 / 0", vectorized, **fields)(THETA)
