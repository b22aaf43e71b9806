"""The headings of HFSS's reports: functions, units, expressions and design variables."""

import numpy as np
import pytest

from hpcsig.errors import InputError
from hpcsig.readers.beams.files import read_beam

THETA, PHI = np.arange(0.0, 91, 15), np.arange(0.0, 360, 30)
SHARED = '"Freq [MHz]","Phi [deg]","Theta [deg]"'


def gain(theta, phi):
    """Peaks away from the zenith, and at another height in each cut."""
    theta, phi = np.radians(theta), np.radians(phi)
    return 2 + np.cos(theta) + np.sin(theta) * (1.2 + np.sin(phi + 0.5))


GAIN = gain(THETA[:, None], PHI)


def read(folder, heading, columns):
    np.savetxt(
        folder / "b.csv", np.column_stack(columns), "%.12g", ",", header=heading, comments=""
    )
    return read_beam(str(folder / "b.csv"))


def long(folder, heading, values):
    theta, phi = np.meshgrid(THETA, PHI, indexing="ij")
    columns = [np.full(GAIN.size, 75), phi.ravel(), theta.ravel(), values.ravel()]
    return read(folder, f'{SHARED},"{heading}"', columns)


def traces(folder, heading, values):
    names = [f"\"{heading(i)} Freq='75MHz' Phi='{phi:g}deg'\"" for i, phi in enumerate(PHI)]
    return read(folder, ",".join(['"Theta [deg]"', *names]), [THETA, values])


def assert_is(found, pattern=gain):
    beam = found.beam
    expected = pattern(90 - beam.elevation[:, None], -beam.azimuth)
    assert beam.gain[0] / beam.gain.max() == pytest.approx(expected / expected.max(), rel=1e-8)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("mag(GainTotal) []", GAIN),
        ("re(DirTotal)_1 []", GAIN),
        ("normalize(RealizedGainTotal) []", GAIN / GAIN.max()),
        ("gain_total (dBi)", 10 * np.log10(GAIN)),
        ("GainTotal_dB", 10 * np.log10(GAIN)),
        ("dB(mag(GainTotal)) [dB] - Setup1 : Sweep h='1m'", 10 * np.log10(GAIN)),
        ("dB20(GainTotal) []", 20 * np.log10(GAIN)),
        ("dB20normalize(GainTotal) []", 20 * np.log10(GAIN / GAIN.max())),
        ("abs(rETotal) [mV]", np.sqrt(GAIN)),
        ("dB(rETotal) []", 10 * np.log10(GAIN)),
        ("dB10(rETotal) []", 5 * np.log10(GAIN)),
        ("dB20normalize(rETotal) []", 10 * np.log10(GAIN / GAIN.max())),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_function_is_undone(tmp_path, heading, values):
    assert_is(long(tmp_path, heading, values))


@pytest.mark.parametrize(
    ("heading", "message"),
    [
        ("mag(rETotal)^2 []", "expression"),
        ("GainTotal*cos(Theta) []", "expression"),
        ("dB(GainTotal)-3 []", "expression"),
        ("GainTotalError", "expression"),
        ("sqrt(GainTotal) []", "cannot be told"),
        ("re(rETotal) [V]", "cannot be told"),
        ("abs(dB(GainTotal)) []", "lost its sign"),
        ("GainTotal [V]", "cannot be in 'v'"),
    ],
)
def test_a_heading_is_read_whole_or_refused(tmp_path, heading, message):
    with pytest.raises(InputError, match=message):
        long(tmp_path, heading, GAIN)


def test_each_trace_has_its_own_unit(tmp_path):
    scales = np.resize([1, 1e3], len(PHI))
    assert_is(traces(tmp_path, lambda i: f"rETotal [{'m' * (i % 2)}V] -", np.sqrt(GAIN) * scales))
    with pytest.raises(InputError, match="only some traces"):
        traces(tmp_path, lambda i: f"rETotal [{'mV' * (i % 2)}] -", np.sqrt(GAIN) * scales)
    with pytest.raises(InputError, match="and others DirTotal"):
        traces(tmp_path, lambda i: f"{'Dir' if i % 2 else 'Gain'}Total [] -", GAIN)


def test_traces_that_were_normalised_apart(tmp_path):
    with pytest.raises(InputError, match="its own peak"):
        traces(tmp_path, lambda _: "normalize(GainTotal) [] -", GAIN / GAIN.max(axis=0))
    with pytest.raises(InputError, match="its own peak"):
        long(tmp_path, "normalize(GainTotal) []", GAIN / GAIN.max(axis=1, keepdims=True))

    def upright(theta, phi):
        return 1 - np.sin(np.radians(theta)) * gain(theta, phi) / 9

    values = upright(THETA[:, None], PHI)
    assert_is(traces(tmp_path, lambda _: "normalize(GainTotal) [] -", values), upright)


def test_design_variables(tmp_path):
    found = traces(tmp_path, lambda _: "GainTotal [] - dPhi='5deg' $freq='1GHz'", GAIN)
    assert_is(found)
    assert found.beam.frequencies == [75] and "dPhi = 5deg" in found.reading[0]
    with pytest.raises(InputError, match="design variable height"):
        traces(tmp_path, lambda i: f"GainTotal [] - height='{i % 2}m'", GAIN)
    with pytest.raises(InputError, match="two different variables are named freq"):
        traces(tmp_path, lambda _: "GainTotal [] - freq='1GHz'", GAIN)

    rows = np.array([(h, 75, p, t, gain(t, p)) for h in (1, 2) for p in PHI for t in THETA])
    heading = f'"height [m]",{SHARED},"GainTotal []"'
    assert read(tmp_path, heading, rows[: GAIN.size].T).reading[1].endswith("skipped height [m]")
    with pytest.raises(InputError, match="design variable height"):
        read(tmp_path, heading, rows.T)
    rows[:, 1] *= rows[:, 0]
    assert "height [m] varies" in read(tmp_path, heading, rows.T).warnings[0]
