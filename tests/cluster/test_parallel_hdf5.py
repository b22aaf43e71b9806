import os

import h5py
import pytest
from support import assert_same_bits, execute, launch, small, write_config

import hpcsig

# Three chains leave one of four ranks with nothing to write. A checkpoint after every window
# gives each of the others several pieces.
CONFIG = small(sampler={"chains": 3, "min_ess": 1500}, output__checkpoint_seconds=0)


@pytest.fixture(scope="module")
def by_root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("root")
    launch(
        "run",
        write_config(folder, CONFIG),
        "-o",
        folder / "out",
        "--set",
        "output.writer=root",
        ranks=2,
    )
    assert hpcsig.load(folder / "out").summary["writer"] == "root"
    return folder / "out"


@pytest.mark.parametrize(("ranks", "writer"), [(1, "mpio"), (4, "auto")])
def test_mpio_gives_the_root_writers_datasets(tmp_path, by_root, ranks, writer):
    launch(
        "run",
        write_config(tmp_path, CONFIG),
        "-o",
        tmp_path / "out",
        "--set",
        f"output.writer={writer}",
        ranks=ranks,
    )
    result = hpcsig.load(tmp_path / "out")
    assert (result.summary["writer"], result.summary["ranks"]) == ("mpio", ranks)
    assert_same_bits(result.path, by_root)
    with h5py.File(result.path) as file:
        assert [axis.keys() for axis in file["posterior/A"].dims] == [["chain"], ["draw"]]


def test_a_sweep_whose_ranks_work_alone(tmp_path):
    config = write_config(tmp_path, small(sweep={"seed": [1, 2]}, output__writer="mpio"))
    assert "All 2 runs are done" in launch("sweep", config, "-o", tmp_path / "out", ranks=2).stdout


def test_reading_a_result_starts_no_mpi(by_root):
    broken = {"OMPI_MCA_pml": "no-such-component"}
    assert "converged" in launch("status", by_root, env=broken).stdout
    assert launch("doctor", env=broken, expect=None).returncode != 0  # the trap is real
    assert "with the mpio driver: ranks write together" in launch("doctor", ranks=2).stdout


@pytest.mark.parametrize("victim", ["the checkpoint", "result.h5"])
def test_a_full_disk_leaves_the_checkpoint_whole(tmp_path, by_root, victim):
    saved = sum(path.stat().st_blocks * 512 for path in (by_root / "checkpoint").iterdir())
    disk, room = tmp_path / "disk", saved + 150_000
    disk.mkdir()
    execute(["mount", "-t", "tmpfs", "-o", f"size={room}", "tmpfs", disk])
    try:
        words = "run", write_config(tmp_path, CONFIG), "-o", disk / "out", "--resume"
        if victim == "the checkpoint":
            launch(
                *words, "--set", "sampler.max_steps=40", "--set", "output.writer=root", expect=None
            )
            free = os.statvfs(disk)
            (disk / "filler").write_bytes(bytes(free.f_bavail * free.f_frsize - 40_000))
        message = launch(*words, ranks=2, expect=1).stderr
        assert "No space left on device" in message
        assert ("result.h5" if victim == "result.h5" else "/checkpoint/") in message
        assert "Traceback" not in message
        execute(["mount", "-o", "remount,size=50m", disk])
        assert "resuming" in launch(*words, ranks=4).stderr
        assert_same_bits(disk / "out", by_root)
    finally:
        execute(["umount", disk])
