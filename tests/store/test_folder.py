import json
import os
import signal
import threading

import pytest
from support import (
    command,
    copy_of,
    finish,
    small,
    snapshot,
    stage_of,
    started,
    wait_until,
    write_config,
)

from hpcsig import InputError
from hpcsig.errors import JobError
from hpcsig.store import lock


def test_existing_output_needs_a_flag(cli, finished, tmp_path):
    folder, config = copy_of(finished, tmp_path), write_config(tmp_path)
    before = snapshot(folder)
    assert "--resume" in cli("run", config, "-o", folder, expect=2).err
    assert "Choose one" in cli("run", config, "-o", folder, "--resume", "--force", expect=2).err
    assert "converged" in cli("run", config, "-o", folder, "--resume").out
    assert snapshot(folder) == before


def test_force_removes_only_our_files(cli, finished, tmp_path):
    folder = copy_of(finished, tmp_path)
    mine = [
        folder / name
        for name in ("notes.txt", "figures/mine.png", "checkpoint/mine.npy", "observation.h5")
    ]
    for path in mine:
        path.write_text("mine")
    cli("calibrate", write_config(tmp_path), "-o", folder, "--force")
    assert all(path.read_text() == "mine" for path in mine)
    assert [path.name for path in (folder / "figures").iterdir()] == ["mine.png"]
    assert not list(folder.glob("checkpoint/chains-*"))
    assert not (folder / "report.html").exists()


def test_force_spares_foreign_files_and_inputs(cli, simulated, tmp_path):
    config = write_config(tmp_path, name="config.yaml")
    assert "not written by hpcsig" in cli("run", config, "-o", tmp_path, "--force", expect=2).err
    folder = copy_of(simulated, tmp_path)
    override = f"data.file={folder}/observation.h5"
    assert (
        "would delete the input"
        in cli("run", config, "-o", folder, "--force", "--set", override, expect=2).err
    )


def test_a_live_job_can_be_watched_but_not_joined(cli, tmp_path):
    config, folder = (
        write_config(tmp_path, small(calibration__realizations=5_000_000)),
        tmp_path / "out",
    )
    with started(command("calibrate", config, "-o", folder)) as job:
        wait_until(lambda: stage_of(folder)["stage"] == "calibration")
        printed = cli("status", folder).out
        assert "running" in printed
        assert "of 5,000,000" in printed
        for flag in ("--resume", "--force"):
            assert (
                f"process {job.pid}" in cli("calibrate", config, "-o", folder, flag, expect=2).err
            )
        os.kill(job.pid, signal.SIGKILL)
        finish(job, -9)
    assert "interrupted" in cli("status", folder).out
    cli("calibrate", config, "-o", folder, "--resume", "--max-seconds", 0, expect=75)
    assert "stopped" in cli("status", folder).out


def test_a_lock_from_another_node_is_judged_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE", 3.0)
    path, is_dead = tmp_path / lock.NAME, threading.Event()
    path.write_text(json.dumps({"host": "node7", "machine": "node7", "pid": os.getpid()}))

    def beat():
        for second in range(10**6):  # by a clock that is decades out
            os.utime(path, (second, second))
            if is_dead.wait(0.1):
                return

    threading.Thread(target=beat, daemon=True).start()
    with pytest.raises(InputError, match="node7"):
        lock.Lock(tmp_path)
    is_dead.set()
    ours = lock.Lock(tmp_path)
    ours.guard()
    path.write_text("another job's")
    with pytest.raises(JobError, match="taken over"):
        ours.guard()
    ours.release()
    assert path.exists()


def test_a_job_from_before_a_key_existed_resumes_unless_the_key_is_set(cli, finished, tmp_path):
    folder = copy_of(finished, tmp_path)
    mark = folder / "checkpoint/job.json"
    stored = json.loads(mark.read_text())
    del stored["config"]["sampler"]["acceptance"], stored["config"]["evidence"]
    mark.write_text(json.dumps(stored))
    resume = "run", write_config(tmp_path), "-o", folder, "--resume"
    assert "acceptance was None" in cli(*resume, "--set", "sampler.acceptance=0.3", expect=2).err
    assert "finished" in cli(*resume).err
