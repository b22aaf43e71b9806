import json
import os
import shutil

import numpy as np
import pytest
from selenium import webdriver
from support import assert_same_bits, require, run, small, write_config

import hpcsig
from hpcsig.report import page
from hpcsig.report.figures import signal
from hpcsig.report.figures.density import densest_regions
from hpcsig.report.tables.rounding import figures

OF_A_RUN = {
    "signal",
    "triangle",
    "residuals",
    "traces",
    "convergence",
    "criterion",
    "bias",
    "modes",
    "training",
}


def drawn(folder):
    names = {path.stem for path in folder.glob("figures/*")}
    for name in names:
        assert (folder / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "report.html").read_text().count("<img") == len(names)
    return names


def test_the_result_file_alone_is_enough(cli, finished, tmp_path):
    shutil.copy(finished / "result.h5", tmp_path)
    cli("report", tmp_path)
    assert drawn(tmp_path) == drawn(finished) == OF_A_RUN
    assert (tmp_path / "report.html").read_text() == (finished / "report.html").read_text()


@pytest.mark.parametrize(
    ("job", "expected"),
    [
        ("calibrate", {"bias", "modes", "training"}),
        ("coverage", {"bias", "modes", "training", "ranks", "coverage", "widths"}),
        ("sweep", {"contours", "bands", "noise"}),
    ],
)
def test_every_command_has_its_figures(cli, tmp_path, job, expected):
    config = small(
        output={},
        coverage__fits=4,
        data={},
        sweep={"signal.model": ["flattened_gaussian", "turning_point"]},
    )
    cli(job, write_config(tmp_path, config), "-o", tmp_path / "out")
    assert drawn(tmp_path / "out") == expected


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (["--max-seconds", 0], 75, "The job was stopped at signal training"),
        (["--set", "sampler.max_steps=4", "--set", "sampler.chains=1"], 3, "did not converge"),
    ],
)
def test_an_incomplete_job_says_so(cli, tmp_path, options, status, words):
    cli(
        "run",
        write_config(tmp_path, small(output={})),
        "-o",
        tmp_path / "out",
        *options,
        expect=status,
    )
    text = (tmp_path / "out/report.html").read_text()
    assert words in text[: text.index("<h2>")]
    assert "failed" not in text


def test_a_failure_to_draw_loses_nothing(finished, tmp_path, monkeypatch):
    def broken(result):
        raise MemoryError("no room")

    monkeypatch.setattr(page, "DRAWERS", {broken: "fit", signal.training: "training"})
    run(small(output={}), tmp_path)
    assert_same_bits(tmp_path, finished)
    assert drawn(tmp_path) == {"training"}
    assert "no room" in json.loads((tmp_path / "summary.json").read_text())["warnings"][-1]


def test_contours_hold_their_share_of_a_thin_ridge():
    x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    y = x + 0.01 * noise
    shares = [0.68, 0.95]
    for (shape,), share in zip(densest_regions(x, y, shares), shares, strict=True):
        inside = shape.contains_points(np.column_stack([x, y]))
        assert inside.mean() == pytest.approx(share, abs=0.02)


def test_rounding():
    assert [figures(x) for x in (7.04e26, -3.14e-20)] == ["7.0e+26", "-3.1e-20"]
    assert [figures(x) for x in (0.012345, 1234.5, 9.96, None)] == ["0.012", "1200", "10.0", "-"]


def test_a_browser_shows_the_page_offline_and_users_text_as_text(tmp_path):
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    require(browser and driver, "chromium and chromedriver")
    unit = "<script>alert(1)</script><img src=x> $\\bad{$ {{7*7}}"
    result = run(small(output={}, signal__units={"tau": unit}), tmp_path / "out")
    assert drawn(result.path.parent) == OF_A_RUN
    copied = shutil.copy(tmp_path / "out/report.html", tmp_path / "alone.html")

    options = webdriver.ChromeOptions()
    options.binary_location = browser
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
    ]
    flags += ["disable-component-update", "disable-sync", "disable-dev-shm-usage"] + [
        "no-sandbox"
    ] * (os.geteuid() == 0)
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.get(copied.as_uri())
        events = [
            json.loads(entry["message"])["message"] for entry in chrome.get_log("performance")
        ]
        requests = [
            e["params"]["request"]["url"]
            for e in events
            if e["method"] == "Network.requestWillBeSent"
        ]
        assert [url for url in requests if not url.startswith("data:")] == [copied.as_uri()]
        assert chrome.get_log("browser") == []
        assert (
            chrome.execute_script("return [...document.images].map(i => i.naturalWidth > 0)")
            == [True] * 9
        )
        text = chrome.execute_script("return document.body.innerText")
    assert unit in text
    assert text.index("The chains converged") < text.index("Parameters") < text.index("Provenance")
    assert hpcsig.__version__ in text
