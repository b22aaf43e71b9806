"""Each format of beam, written here from a formula and as real solvers wrote it."""

import gzip

import h5py
import numpy as np
import pytest
from support import outside

from hpcsig.errors import InputError
from hpcsig.readers.beams.files import read_beam

THETA, PHI = np.arange(0.0, 181, 15), np.arange(0.0, 360, 15)


def power(frequency, theta, phi):
    """A beam with no mirror symmetry. Phi is anticlockwise."""
    theta, phi = np.radians(theta), np.radians(phi)
    return 2 + np.cos(theta) + frequency / 200 * np.sin(theta) * np.sin(phi + 0.5)


def rows(frequency, thetas=THETA, phis=PHI):
    return [(t, p, power(frequency, t, p)) for p in phis for t in thetas]


def feko(*frequencies):
    text = "##File Type: Far field\n##File Format: 8\n** a remark\n"
    for f in frequencies:
        text += f"\n#Frequency: {f * 1e6:.8E}\n#No. of Theta Samples: 13\n#No. of Phi Samples: 25\n"
        text += '# "Theta" "Phi" "Re(Etheta)" "Gain(Theta)""Gain(Total)"\n'
        for t, p, g in rows(f, phis=[*PHI, 360]):
            text += f"  {t:.8E} {p:.8E} 1.0E+0 -3.0E+0 {10 * np.log10(g):.8E}\n"
    return text


def cst(frequency, heading="Abs(V   )[V     ]", convert=np.sqrt, **angles):
    lines = [f"{t:8.3f} {p:8.3f} {convert(g):.8e} 1.0e+02" for t, p, g in rows(frequency, **angles)]
    return "\n".join([f"Theta [deg.]  Phi   [deg.]  {heading}  Ax.Ratio[  ]", "-" * 60, *lines])


def hfss(*frequencies):
    lines = [
        f"{f / 1e3},{p},{t},{g:.9f}"
        for f in frequencies
        for t, p, g in rows(f, np.arange(-180, 181, 15), np.arange(0, 180, 15))
    ]
    return "\n".join(['"Freq [GHz]","Phi [deg]","Theta [deg]","GainTotal []"', *lines])


def hfss_traces(*frequencies):
    traces = [(f, p) for f in frequencies for p in PHI]
    names = [f"\"dB(GainTotal) [] - Freq='{f}MHz' Phi='{p:g}deg'\"" for f, p in traces]
    lines = [
        ",".join([f"{t}", *(f"{10 * np.log10(power(f, t, p)):.9f}" for f, p in traces)])
        for t in THETA
    ]
    return "\n".join([",".join(['"Theta [deg]"', *names]), *lines])


def edges(*frequencies):
    elevations, lines = np.arange(0, 91, 15), []
    for f in frequencies:
        lines += [
            f"#FREQUENCY {f} MHz amp in dB s11 -1.7 dB",
            "# " + " ".join(map(str, elevations)),
        ]
        for azimuth in PHI:
            gains = 10 * np.log10(power(f, 90 - elevations, -azimuth))
            lines.append(f"az {azimuth:3.0f} " + " ".join(f"{g:.8f}" for g in gains))
    return "\n".join(lines) + "\n"


def fields(frequency, theta, phi):
    """Share the power unevenly among the four parts of the field."""
    return [f"{part * np.sqrt(power(frequency, theta, phi)):.9e}" for part in (0.1, -0.7, 0.5, 0.5)]


def ffs(*frequencies, version="3.0"):
    count = f"// #Frequencies\n{len(frequencies)}\n" if version == "3.0" else ""
    text = (
        f"// CST Farfield Source File\n\n// Version:\n{version} \n// Data Type\nFarfield\n{count}"
    )
    text += "// Position\n0 0 0.4\n// zAxis\n0 0 1\n// xAxis\n1 0 0\n// Powers, Frequency\n"
    text += "".join(f"0.48\n0.49\n0.5\n{f * 1e6:e}\n\n" for f in frequencies)
    for f in frequencies:
        text += "// >> Total #phi samples, total #theta samples\n25 13\n// >> Phi, Theta, ...\n"
        text += "".join(
            f"{p} {t} {' '.join(fields(f, t, p))}\n" for p in [*PHI, 360] for t in THETA
        )
    return text


def ffd(*frequencies, gap=" ", is_labelled=True):
    lines = [gap.join(["0", "180", "13"]), gap.join(["-180", "165", "24"])]
    lines += [f"Frequencies {len(frequencies)}"] * is_labelled
    for f in frequencies:
        lines += [f"Frequency {f * 1e6:e}"] * is_labelled
        lines += [gap.join(fields(f, t, p)) for t in THETA for p in PHI - 180]
    return "\n".join(lines)


def saved(folder, files):
    for name, text in files.items():
        content = text if isinstance(text, bytes) else text.encode()
        (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return str(folder / "b*")


def assert_is_the_formula(read):
    beam = read.beam
    assert not read.warnings and not beam.doubts()
    assert beam.frequencies == pytest.approx([50, 100])
    grid = np.meshgrid(beam.frequencies, 90 - beam.elevation, -beam.azimuth, indexing="ij")
    assert beam.gain == pytest.approx(power(*grid), rel=1e-7)


@pytest.mark.parametrize(
    "files",
    [
        {"b.ffe": feko(100, 50)},
        {"b1.ffe.gz": feko(50), "b2.txt": feko(100)},
        {"b.txt.gz": edges(50, 100)},
        {"b.txt": edges(50, 100).replace("\n", "\r\n").encode("utf-16")},
        {"b.csv": hfss(50, 100)},
        {"b.csv": hfss_traces(50, 100)},
        {"b_50MHz.txt": cst(50), "b_0.1GHz.txt": cst(100, phis=PHI - 180)},
        {
            "b_50mhz.txt": cst(50, "Abs(Dir.)[dBi   ]", lambda g: 10 * np.log10(g)),
            "b_100MHz.txt": cst(100, "Abs(Gain)[  ]", float, thetas=PHI, phis=THETA),
        },
        {"b.ffs": ffs(50, 100)},
        {"b1.ffs": ffs(50, version="2.1"), "b2.ffs": ffs(100)},
        {"b.ffd": ffd(100, 50)},
        {"b1.ffd": ffd(50, gap=","), "b2_100MHz.ffd": ffd(100, gap="; ", is_labelled=False)},
        {"b_mhz.ffe": feko(50, 100).replace("5.00000000E+07", "0.05 GHz")},
    ],
    ids=" ".join,
)
def test_text_formats_keep_their_units_and_handedness(tmp_path, files):
    assert_is_the_formula(read_beam(saved(tmp_path, files)))


def test_frequencies_may_be_listed_for_files_in_numerical_order(tmp_path):
    pattern = saved(tmp_path, {"b (f=50).txt": cst(50), "b (f=100).txt": cst(100)})
    with pytest.raises(InputError, match=r"f=50.*experiment\.beam\.frequencies"):
        read_beam(pattern)
    assert_is_the_formula(read_beam(pattern, [50, 100]))


def test_brackets_in_a_pattern_may_be_part_of_the_name(tmp_path):
    (folder := tmp_path / "run [2]").mkdir()
    saved(
        folder,
        {f"farfield (f={f}) [{port}].txt": cst(f * port) for f in (50, 100) for port in (1, 2)},
    )
    assert_is_the_formula(read_beam(str(folder / "farfield (f=*) [1].txt"), [50, 100]))
    assert_is_the_formula(read_beam(str(folder / "farfield (f=[15]*) ?1?.txt"), [50, 100]))


def test_listed_frequencies_that_contradict_the_names_earn_a_warning(tmp_path):
    pattern = saved(tmp_path, {"b_50MHz.txt": cst(50), "b_100MHz.txt": cst(100)})
    assert "puts b_50MHz.txt at 100 MHz" in read_beam(pattern, [100, 50]).warnings[0]


def test_stated_units_of_angle_are_honoured(tmp_path):
    lines = [f"{np.radians(t):.12f} {p} {10 * np.log10(g):.9f}" for t, p, g in rows(50)]
    head = '#Frequency: 5e7\n# "Theta" "Phi" "Gain(Total)"\n# "rad" "deg" "dBi"'
    for heading in (head, "Theta [rad]  Phi [deg.]  Abs(E)[dBV/m]"):
        files = {"b_50MHz": "\n".join([heading, *lines]), "b_100MHz": feko(100)}
        assert_is_the_formula(read_beam(saved(tmp_path, files)))


def test_the_reading_names_the_quantity_and_what_was_skipped(tmp_path):
    assert read_beam(saved(tmp_path, {"b.ffe": feko(50)})).reading == [
        "b.ffe: FEKO's .ffe, Gain(Total) in dB",
        "b.ffe: skipped Re(Etheta), Gain(Theta)",
    ]


def test_plain_arrays(tmp_path):
    frequencies = np.array([100.0, 50.0])
    gain = power(frequencies[:, None, None], THETA[:, None], PHI)
    np.savez(tmp_path / "a.npz", frequencies=frequencies, theta=THETA, phi=PHI, gain=gain)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["elevation"], file["gain_db"] = 90 - THETA, 10 * np.log10(gain).transpose(0, 2, 1)
        file.create_dataset("azimuth", data=np.radians(-PHI)).attrs["units"] = "rad"
        file.create_dataset("freq", data=1e6 * frequencies).attrs["units"] = "Hz"
    saved(tmp_path, {"a.h5.gz": (tmp_path / "a.h5").read_bytes()})
    for name in ("a.npz", "a.h5", "a.h5.gz"):
        assert_is_the_formula(read_beam(str(tmp_path / name)))

    for arrays, message in [
        ({"theta": THETA, "phi": PHI, "gain": gain - 2}, "not dB"),
        ({"theta": np.radians(THETA), "phi": np.radians(PHI), "gain": gain}, "in degrees"),
        ({"theta": THETA, "azimuth": PHI, "gain": gain}, "anticlockwise"),
        ({"theta": THETA, "phi": PHI, "gain": gain[:, 1:]}, "Arrange it as"),
    ]:
        np.savez(tmp_path / "bad.npz", frequencies=frequencies, **arrays)
        with pytest.raises(InputError, match=rf"bad\.npz.*{message}"):
            read_beam(str(tmp_path / "bad.npz"))
    for name, unit in (("gain_db", "V/m"), ("gain_db", "linear"), ("azimuth", "grad")):
        with h5py.File(tmp_path / "a.h5", "a") as file:
            file["gain_db"].attrs["units"] = "dBi"
            file[name].attrs["units"] = unit
        with pytest.raises(InputError, match=f"'{name}'.*'{unit.lower()}'"):
            read_beam(str(tmp_path / "a.h5"))


def test_arrays_of_one_frequency(tmp_path):
    gain = power(50, THETA[:, None], PHI)
    np.savez(tmp_path / "a.npz", frequency=50.0, theta=THETA, phi=PHI, gain=gain)
    assert read_beam(str(tmp_path / "a.npz")).beam.frequencies == [50]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (feko(50, 100).rsplit("\n", 14)[0], "header states 325"),
        (feko(50, 50), "one frequency twice"),
        (feko(50).replace("#No. of Theta", "#U-Vector: (0,1,0)\n#No. of Theta"), "workplane"),
        (edges(50, 100).rsplit("\n", 2)[0], "same angles"),
        (edges(50, 100).partition("\n")[2], "no #FREQUENCY line comes before"),
        (edges(50)[:-30], "line 26 has"),
        (cst(50).replace("1.0e+02", "x", 1), "line 3: 'x' is not a number"),
        (cst(50).rsplit("\n", 5)[0], "does not cover"),
        (cst(50, phis=PHI[:20]), "does not cover"),
        (cst(50, thetas=THETA[:5]), "elevations from 30 to 90"),
        (cst(50, convert=lambda g: g - 2), "no dB"),
        (hfss(50) + "\n0.05,0,0,7", "two gains"),
        (hfss(50).replace("Freq [GHz]", "Freq"), "no unit"),
        (cst(50, "Abs(Gain)[V/m]"), "cannot be in 'V/m'"),
        (edges(50).replace("amp in dB", "amp in volts"), "in 'volts'"),
        (ffs(50, 100).rsplit("\n", 9)[0], "ends within the field at 100 MHz"),
        (ffs(50).replace("0 0 1\n", "0 0 -1\n"), "workplane"),
        (ffs(50).replace("\nFarfield", "\nMultipoles"), "not its multipoles"),
        (ffd(50, 100).rsplit("\n", 9)[0], "header states 312"),
        (ffd(50, 100).rsplit("\n", 313)[0], "1 Frequency lines"),
        ("a,b\n1,2\n3,4\n", "no known kind of beam.*ffe.*ffs.*ffd"),
        ("FREQ = 5E+07\n THETA PHI\n0 0 1 2\n0 5\n", "no known kind of beam.*ffe"),
        ("MATLAB 5.0\0\0\1IM", "no known kind of beam.*ffe"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_spoilt_files_are_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"b_50MHz\.txt.*{message}"):
        read_beam(saved(tmp_path, {"b_50MHz.txt": text}))


def real(name, *arguments):
    return read_beam(str(outside("instruments/beams") / name), *arguments).beam


def at(beam, elevation, clockwise):
    row = np.abs(beam.elevation - elevation).argmin()
    return beam.gain[:, row, np.abs(beam.azimuth - clockwise % 360).argmin()]


def test_real_edges_tables():
    low = real("edges_low_feko.txt.gz")
    found = [10 * np.log10(at(low, *place)[18]) for place in ((90, 0), (30, 0), (30, 90))]
    assert low.frequencies[18] == 76 and found == pytest.approx([7.806, -2.928, 3.721])
    assert real("edges_high_feko.txt.gz").frequencies[[0, -1]].tolist() == [80, 200]


def test_real_feko_files():
    for name, null in (("Dip0", 90), ("Dip45", 135)):
        beam = real(f"feko_ffe/memacs_{name}.ffe.gz")
        assert 10 * np.log10(beam.gain.max()) == pytest.approx(2.171, abs=1e-3)
        assert at(beam, 0, -null) < 1e-6 < 0.5 < at(beam, 0, -null + 45)
    assert real("feko_ffe/memacs_patch.ffe.gz").frequencies == [1000]
    tile = real("feko_ffe/MWA*")
    assert tile.frequencies == pytest.approx([137.39]) and tile.gain.shape == (1, 91, 360)


def test_real_cst_files_agree_whatever_their_ranges():
    first = real("cst/memacs_FF_spherical_lin_pos180.txt.gz", [1000])
    for name in ("spherical_lin_pos360", "spherical_lin_sym180", "L3_lin_pos180"):
        assert real(f"cst/memacs_FF_{name}.txt.gz", [1000]).gain == pytest.approx(first.gain, 3e-3)
    with pytest.raises(InputError, match="spherical axes"):
        real("cst/memacs_FF_azel_lin_pos180.txt.gz", [1000])


def test_a_real_cst_source_is_the_antenna_of_the_text_files():
    beam, text = real("cst/memacs_FF.ffs.gz"), real("cst/memacs_FF_L3_lin_pos180.txt.gz", [1000])
    assert beam.frequencies.tolist() == [1000, 1100, 1200, 1300, 1400, 1500]
    # The two exports differ by 1% of the peak, and the beam at the next frequency by 26%.
    assert beam.gain[:1] == pytest.approx(text.gain, abs=0.02 * text.gain.max())


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("cst/HERA*", 1e-3),  # the text has four figures
        ("beamfits/hera_cst_efield_3deg.beamfits", 2e-3),
        ("beamfits/hera_cst_power_3deg.beamfits", 2e-6),
        ("beamfits/hera_cst_power_healpix32.beamfits", 0.1),
    ],
)
def test_real_hera_files(name, tolerance):
    beam = real(name)
    found = np.array([at(beam, 90, 0), at(beam, 60, 0), at(beam, 60, -90)])
    stated = np.array([[4583.290, 8275.541], [9.33303, 11.37038], [3.04154, 21.01315]])
    assert found == pytest.approx(stated, rel=tolerance)
    assert beam.frequencies == pytest.approx([123, 150])
    assert beam.rotation == (0 if "cst/" in name else 90)


def test_real_hfss_files():
    beam = real("hfss_lusee/GainPlot_Freq4[56]*")
    assert beam.frequencies.tolist() == [45, 46]
    assert at(beam, 90, 0).tolist() == [6.23158, 6.4068]
    with pytest.raises(InputError, match="only 3 cuts"):
        real("hfss_lusee/RadiationGainPlot*")
