"""Problems that are too large: a quick refusal, or a word on what is taking the time."""

import pickle

import pytest
from support import ROOT, small, wait_until, write_config

from hpcsig import doing, limits
from hpcsig.errors import InputError, out_of_memory

RIPPLE = {"basis": {"kind": "sinusoid", "period": {"uniform": [5, 30]}, "prior_std": 0.05}}


def test_every_limit_is_in_the_manual():
    manual = (ROOT / "docs/config.md").read_text().lower()
    for what, value in (limits.LIMITS | {"levels of nesting": limits.CONFIG_DEPTH}).items():
        assert f"| {what} | {value:,} |" in manual


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"components": {f"r{i}": RIPPLE for i in range(501)}}, "501 components"),
        ({"experiment": {"site": {"latitude": 0}, "lst": {"bins": 30_000}}}, "data.bin"),
    ],
)
def test_too_many_are_refused(cli, tmp_path, changes, message):
    assert message in cli("check", write_config(tmp_path, small(**changes)), expect=2).err


def test_a_long_step_tells_how_far_it_has_come(monkeypatch, capsys):
    monkeypatch.setattr(doing, "_FIRST_WORD", 0.01)
    with doing.doing("summing", "the times", total=1440) as step:
        step.done, step.began = 360, step.began - 1000
        with doing.narrated():
            said = wait_until(lambda: capsys.readouterr().err)
    assert "summing: 360 of 1,440, about 3,0" in said and doing.current() is None


def test_the_sum_over_the_sky_counts_its_times(cli, tmp_path, monkeypatch):
    steps, step = [], doing.Step
    monkeypatch.setattr(doing, "Step", lambda *given: steps.append(step(*given)) or steps[-1])
    scan = {"site": {"latitude": 0}, "lst": [0, 8, 16], "sky": {"uncertainty": "none"}}
    cli("check", write_config(tmp_path, small(experiment=scan)))
    assert {(s.done, s.total) for s in steps if "summing the sky" in s.what} == {(3, 3)}


def test_a_lack_of_memory_on_another_rank_names_the_innermost_step():
    error = pickle.loads(pickle.dumps(out_of_memory(MemoryError("9 GB"))))
    with (
        pytest.raises(InputError, match=r"memory for summing \(9 GB\). Its size is set by lst"),
        doing.doing("all", "everything"),
        doing.doing("summing", "lst"),
    ):
        raise error
