"""What a signal, a stall or a lack of memory does to a job with the user's own model."""

import os
import re
import signal
import sys

import pytest
import trapped
from support import (
    assert_same_bits,
    command,
    finish,
    launch,
    launcher,
    run,
    stage_of,
    started,
    wait_until,
)

import hpcsig
from hpcsig.store.checkpoint import Checkpoint


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return run(trapped.config_in(folder), folder / "out").path


@pytest.mark.parametrize(
    ("action", "stage", "ranks", "processes"),
    [
        (trapped.lose_child_and_return_rubbish, "signal training", 1, 1),
        (trapped.lose_child_and_return_nan, "signal training", 2, 1),
        (trapped.lose_child_and_return_rubbish, "sampling", 2, 1),
        (trapped.lose_child_and_raise, "start", 1, 2),
        (trapped.swallow_signal, "signal training", 1, 1),
    ],
)
def test_nothing_computed_under_a_signal_is_kept(
    tmp_path, unbroken, action, stage, ranks, processes
):
    config, folder = trapped.config_in(tmp_path, checkpoint_seconds=0.02), tmp_path / "out"
    env = trapped.trap(folder, action, stage, after=20, rank=ranks - 1)
    words = "run", config, "-o", folder, "--processes", processes
    assert "stopping (SIGUSR1)" in launch(*words, ranks=ranks, env=env, expect=75).stderr
    assert hpcsig.load(folder).summary["status"] == "stopped"
    run(config, folder, resume=True)
    assert_same_bits(folder, unbroken)


def test_nor_is_a_state_of_the_chains_that_rests_on_it(tmp_path):
    """After tempering, a window's calls are spread over the team, and the root builds the state."""
    config, folder = trapped.config_in(tmp_path, survey=True), tmp_path / "out"
    env = trapped.trap(folder, trapped.lose_child_and_return_rubbish, "sampling", since="tempering")
    launch("run", config, "-o", folder, env=env, expect=75)
    run(config, folder, resume=True)
    assert_same_bits(folder, run(config, tmp_path / "unbroken").path)


def test_a_signal_interrupts_the_model_and_only_new_work_clears_the_stops(cli, tmp_path):
    config, folder = trapped.config_in(tmp_path, report=True), tmp_path / "out"
    folder.mkdir()
    stops = folder / ".hpcsig.stops"
    stops.write_text("17\n")
    for calls in (0, 300):
        env = trapped.trap(folder, trapped.sleep, "signal training", after=calls)
        with started(command("run", config, "-o", folder, "--resume"), env) as job:
            wait_until(trapped.sprung(folder).exists)
            os.kill(job.pid, signal.SIGTERM)
            finish(job, 75)
        trapped.sprung(folder).unlink()
        assert stops.exists() == (calls == 0)


@pytest.mark.parametrize(("ranks", "processes", "name"), [(2, 1, "rank 1 on "), (1, 2, "process ")])
def test_a_stalled_worker_is_named_and_then_ends_the_job(
    cli, tmp_path, unbroken, ranks, processes, name
):
    config, folder, go = trapped.config_in(tmp_path), tmp_path / "out", tmp_path / "go"
    impatient = f"""if True:
        import os
        from hpcsig import cli
        from hpcsig.job import progress
        from hpcsig.parallel.pending import PendingTasks
        progress._STALL_SECONDS, is_overdue = 0.5, PendingTasks.is_overdue
        # The limit holds only from the file `go` on, or a slow start would be a stall.
        PendingTasks.is_overdue = lambda self: os.path.exists("{go}") and is_overdue(self)
        raise SystemExit(cli.main())
    """
    words = "run", config, "-o", folder, "--processes", processes, "--stall-seconds", 0.5
    env = trapped.trap(folder, trapped.sleep_deaf, "sampling", after=100, rank=ranks - 1)
    with started([*launcher(ranks), sys.executable, "-c", impatient, *words], env) as job:
        wait_until(trapped.sprung(folder).exists)
        text = f"waiting for {name}"
        wait_until(lambda: re.search(f"{text}[^,]*for ([2-9]|\\d\\d+) s", stage_of(folder)["note"]))
        assert text in cli("status", folder).out
        go.touch()
        finish(job, 75)
    assert re.search(f"{text}.*no answer from {name}", (folder / "hpcsig.log").read_text(), re.S)
    assert cli("status", folder).out.startswith(f"stalled: no answer from {name}")
    assert Checkpoint.load(folder / "checkpoint").results
    run(config, folder, resume=True)
    assert_same_bits(folder, unbroken)


@pytest.mark.parametrize(("ranks", "processes"), [(2, 1), (1, 2)])
def test_a_worker_without_memory_gets_one_line(tmp_path, ranks, processes):
    folder = tmp_path / "out"
    words = "run", trapped.config_in(tmp_path), "-o", folder, "--processes", processes
    env = trapped.trap(folder, trapped.exhaust_memory, "signal training", rank=ranks - 1)
    message = launch(*words, ranks=ranks, env=env, expect=2).stderr
    assert message.count("hpcsig: error: there is not enough memory") == 1
    assert "Traceback" not in message
