import os
import resource
import signal
import time

import numpy as np
import pytest
from support import (
    assert_same_bits,
    command,
    copy_of,
    finish,
    forked,
    launch,
    run,
    small,
    snapshot,
    stage_of,
    started,
    wait_until,
    write_config,
)

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.problem.checksums import find_inputs
from hpcsig.store.folder import Identity

LONG = small(
    calibration__realizations=4000, sampler__min_ess=250_000, output__checkpoint_seconds=0.02
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(LONG, tmp_path_factory.mktemp("unbroken")).path


def test_kill_9_at_twenty_random_moments(cli, tmp_path, unbroken):
    """Each job is killed soon after it begins to work. One that gets to the end is checked."""
    config, folder = write_config(tmp_path, LONG), tmp_path / "0"
    rng, kills = np.random.default_rng(0), 0

    def stamp(name):
        return [path.stat().st_mtime_ns for path in folder.glob(name)]

    while kills < 20:
        ranks = {2: 2, 7: 3, 12: 2, 17: 3}.get(kills, 1)
        # Ranks are slow to start, so theirs is the moment from which they save.
        sign = "hpcsig.log" if ranks == 1 else "checkpoint/state.npz"
        before, words = stamp(sign), ("run", config, "-o", folder, "--resume")
        with forked(*words) if ranks == 1 else started(command(*words, ranks=ranks)) as job:
            wait_until(lambda old=before, sign=sign: job.poll() is not None or stamp(sign) != old)
            time.sleep(rng.uniform(0, 0.5))
        if job.returncode == 0:
            assert_same_bits(folder, unbroken)
            folder = folder.with_name(str(int(folder.name) + 1))
        else:
            assert job.returncode in (-9, 9)
            kills += 1
    cli("run", config, "-o", folder, "--resume")
    assert_same_bits(folder, unbroken)


@pytest.mark.parametrize(
    ("number", "ranks", "processes", "stage"),
    [
        (signal.SIGUSR1, 3, 1, "sampling"),
        (signal.SIGTERM, 1, 1, "calibration"),
        (signal.SIGINT, 1, 2, "sampling"),
        (signal.SIGTERM, 2, 1, "sampling"),
    ],
)
def test_a_signal_saves_and_exits_75(cli, tmp_path, unbroken, number, ranks, processes, stage):
    config, folder = write_config(tmp_path, LONG), tmp_path / "out"
    options = "--processes", processes, "--set", "output.checkpoint_seconds=1000"
    with started(command("run", config, "-o", folder, *options, ranks=ranks)) as job:
        wait_until(lambda: stage_of(folder)["stage"] == stage)
        time.sleep(0.05)
        os.kill(job.pid, number)
        finish(job, 75)
    assert hpcsig.load(folder).summary["status"] == "stopped"
    cli("run", config, "-o", folder, "--resume")
    assert_same_bits(folder, unbroken)


@pytest.mark.parametrize("job", ["run", "calibrate", "coverage", "sweep"])
def test_no_time_at_all_still_gets_there(cli, tmp_path, job):
    config = write_config(
        tmp_path,
        small(
            coverage__fits=3,
            sweep={"seed": [1, 2]},
            calibration__realizations=64,
            sampler={"chains": 12, "min_ess": 400, "rhat": 1.03},
        ),
    )
    cli(job, config, "-o", tmp_path / "whole")
    words = job, config, "-o", tmp_path / "broken", "--resume", "--max-seconds", 0
    for _ in range(3):
        cli(*words, expect=75)
    for _ in range(60):
        if (
            cli(*words, expect=None)
            and hpcsig.load(tmp_path / "broken").summary["status"] != "stopped"
        ):
            break
    assert_same_bits(tmp_path / "broken", tmp_path / "whole")


def test_more_steps_and_realisations_equal_asking_for_them_at_first(cli, finished, tmp_path):
    words = "run", write_config(tmp_path), "-o", tmp_path / "out", "--resume"
    for steps in (100, 300, 700, 900):  # in warm-up and after, and never at a window's end
        cli(
            *words,
            "--set",
            f"sampler.max_steps={steps}",
            "--set",
            "calibration.realizations=50",
            expect=3,
        )
    cli(*words)
    assert_same_bits(tmp_path / "out", finished)


def test_any_other_change_is_refused_and_touches_nothing(cli, simulated, tmp_path):
    data, model = tmp_path / "data.h5", tmp_path / "model.py"
    data.write_bytes((simulated / "observation.h5").read_bytes())
    model.write_text("def f(frequencies, a):\n    return a * frequencies\n")
    signal_section = {"model": f"{model}:f", "priors": {"a": {"uniform": [0, 1]}}}
    config, folder = (
        write_config(tmp_path, small(data={"file": data}, signal=signal_section)),
        tmp_path / "out",
    )
    words = config, "-o", folder, "--resume", "--max-seconds", 0
    cli("run", *words, expect=75)
    moved = data.rename(tmp_path / "moved.h5")
    cli(
        "run",
        *words,
        "--set",
        f"data.file={moved}",
        "--set",
        "output.checkpoint_seconds=5",
        expect=75,
    )
    moved.rename(data)

    before = snapshot(folder)
    assert "seed was 1, and is now 2" in cli("run", *words, "--set", "seed=2", expect=2).err
    assert "sampler.max_steps" in cli("run", *words, "--set", "sampler.max_steps=10", expect=2).err
    assert "the command was 'run'" in cli("calibrate", *words, expect=2).err
    for path in (model, data):
        path.write_bytes(path.read_bytes() + b"\n")
        assert f"the content of {path}" in cli("run", *words, expect=2).err
    assert snapshot(folder) == before


def test_a_file_is_known_by_its_content_whatever_the_case_of_its_key(tmp_path):
    def identity(path, content, is_summed=True):
        path.write_text(content)
        columns = {"lst": "/scan/lst"}  # a name within an HDF5 file, and no path
        data = {"file": str(tmp_path / "a"), "columns": columns}
        config = read_config({"data": data | {"experiment": {"Sky": {"Map": str(path)}}}})
        inputs = find_inputs(config.validated()) if is_summed else {}
        return Identity("coverage", config.document, inputs)

    (tmp_path / "a").write_text("data")
    earlier = identity(tmp_path / "map", "one")
    assert not identity(tmp_path / "moved", "one").asks_more_than(earlier, tmp_path)
    with pytest.raises(hpcsig.InputError, match=r"the content of .*Sky.Map"):
        identity(tmp_path / "map", "two").asks_more_than(earlier, tmp_path)
    released = identity(tmp_path / "map", "one", is_summed=False)
    assert not earlier.asks_more_than(released, tmp_path)


@pytest.mark.parametrize("pattern", ["state.npz", "tasks-0.npz", "chains-*"])
def test_a_damaged_checkpoint_is_never_used(cli, finished, tmp_path, pattern):
    folder = copy_of(finished, tmp_path)
    path = next(folder.glob(f"checkpoint/{pattern}"))
    content = bytearray(path.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 300] = b"\xff" * 300
    path.write_bytes(content)
    words = "run", write_config(tmp_path), "-o", folder
    assert f"{path.name} is damaged" in cli(*words, "--resume", expect=2).err
    cli(*words, "--force")


def test_a_lost_result_is_made_again(cli, finished, tmp_path):
    folder = copy_of(finished, tmp_path)
    (folder / "result.h5").write_bytes(b"")
    cli("run", write_config(tmp_path), "-o", folder, "--resume")
    assert_same_bits(folder, finished)


@pytest.mark.parametrize(("limit", "victim"), [(250_000, "chains-"), (3_000_000, "result.h5")])
def test_a_failed_write_leaves_the_checkpoint_whole(cli, tmp_path, unbroken, limit, victim):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    words = "run", write_config(tmp_path, LONG), "-o", tmp_path / "out", "--resume"
    ended = launch(*words, preexec_fn=limit_file_size, expect=1)
    assert f"could not write {tmp_path}" in ended.stderr
    assert victim in ended.stderr
    assert "Traceback" not in ended.stderr
    assert not list(tmp_path.rglob("*partial"))
    cli(*words)
    assert_same_bits(tmp_path / "out", unbroken)


def test_a_stopped_extension_keeps_the_earlier_result(cli, finished, tmp_path):
    folder = copy_of(finished, tmp_path)
    words = "run", write_config(tmp_path), "-o", folder, "--resume", "--set", "sampler.min_ess=2e4"
    for _ in range(2):
        assert "result-before-stop.h5" in cli(*words, "--max-seconds", 0, expect=75).out
    assert_same_bits(folder / "result-before-stop.h5", finished)
    cli(*words)
    assert not (folder / "result-before-stop.h5").exists()
