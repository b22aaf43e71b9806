import json
import sys

import pytest
from support import ROOT, execute, write_config

from hpcsig.commands.slurm import REQUEUE


def test_paths_and_names_stay_text(cli, tmp_path):
    name = "a b'$(touch oops);`touch oops` %j.yaml"
    config, output = write_config(tmp_path, name=name), tmp_path / "out $HOME\n#SBATCH --time=1"
    echo = f"{sys.executable} -c 'import json, sys; print(json.dumps(sys.argv[1:]))'"
    override = 'signal.units.A="$x *"'
    options = "--time", "12:00:00", "--account", "my group", "--launcher", echo, "--set", override
    script = cli("slurm", "run", config, "-o", output, *options).out
    directives = script[: script.index("command=")].splitlines()
    assert {
        "#SBATCH --time=12:00:00",
        '#SBATCH --account="my group"',
        "#SBATCH --signal=B:USR1@120",
    } <= set(directives)
    words = json.loads(execute(["bash", "-c", script], cwd=tmp_path).stdout)
    assert words[-6:] == ["run", str(config), f"--set={override}", "--resume", "-o", str(output)]
    assert not (tmp_path / "oops").exists()


@pytest.mark.parametrize(
    "options",
    [
        ["--time", "12"],
        ["--time", "12:00"],
        ["--partition", "a\nb"],
        ["--array", "1;ls"],
        ["--nodes", "3"],
        ["--tasks", "0"],
        ["--stall-seconds", "0"],
    ],
)
def test_bad_options_are_refused(cli, tmp_path, options):
    assert not cli("slurm", "run", write_config(tmp_path), "-o", "out", *options, expect=2).out


@pytest.mark.parametrize(("content", "chosen"), [(b"#!/bin/sh", "mpiexec"), (b"\x7fELF", "mpirun")])
def test_an_mpirun_that_would_not_forward_the_signal_is_replaced(cli, tmp_path, content, chosen):
    (tmp_path / "mpirun").write_bytes(content)
    words = "run", write_config(tmp_path), "-o", "out", "--launcher", tmp_path / "mpirun"
    assert f"{tmp_path / chosen} -n 2" in cli("slurm", *words).out


@pytest.mark.parametrize("name", ["fit", "ensemble", "array"])
def test_shipped_scripts_requeue_as_generated_ones_do(name):
    assert (ROOT / f"jobs/{name}.sbatch").read_text().endswith(REQUEUE)
    execute(["bash", "-n", ROOT / f"jobs/{name}.sbatch"])
