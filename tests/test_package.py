import shutil
import sys

import pytest
from support import ROOT, assert_same_bits, execute, launcher, small, write_config

import hpcsig

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_works_when_installed_outside_the_checkout(tmp_path, finished, source):
    tree, site = tmp_path / "tree", tmp_path / "site"
    shutil.copytree(ROOT / "hpcsig", tree / "hpcsig", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tree)
    if source == "wheel":
        execute([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, tree])
        (package,) = tmp_path.glob("*.whl")
    else:
        for words in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "test"],
        ):
            execute(["git", *words], cwd=tree)
        package = f"git+{tree.as_uri()}"
    execute([*PIP, "install", *OFFLINE, "--target", site, package])
    shutil.rmtree(tree)

    there = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    assert (
        str(site)
        in execute([sys.executable, "-c", "import hpcsig; print(hpcsig.__file__)"], **there).stdout
    )
    execute([site / "bin/hpcsig", "init", "own_model"], **there)
    if source == "wheel":  # pip builds the same one from git, and a first run compiles for long
        there["env"] |= {"OPENBLAS_NUM_THREADS": "8", "NUMBA_DEBUG_CACHE": "1"}
        words = "run", write_config(tmp_path, small(output={})), "-o", "out"
        printed = execute([*launcher(2), site / "bin/hpcsig", *words], **there).stdout
        saved = [line for line in printed.splitlines() if "data saved" in line]
        assert saved and len(saved) == len(set(saved))  # the ranks compiled nothing twice
        assert_same_bits(tmp_path / "out", finished)
        assert hpcsig.load(tmp_path / "out").summary["blas_threads"] == 1
        assert (tmp_path / "out/report.html").exists()


def test_init_lists_writes_and_never_overwrites(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [line.split()[0] for line in cli("init").out.splitlines()]
    assert " ".join(names) == "datasets drift edges edges_models fg1 measurement own_model tp1"
    for name in [name for name in names if "edges" not in name]:
        cli("init", name)
        assert "is valid" in cli("check", f"{name}.yaml").out
    assert "exists already" in cli("init", "tp1", expect=2).err
    assert "Did you mean 'tp1'" in cli("init", "tp2", expect=2).err
