import os
import re
import resource
import shutil
import sys
from pathlib import Path

import numba
import pytest
from support import execute

PROGRAM = sys.executable, "-c", "from hpcsig.jit import split_exp; print(split_exp(0.0)[0])"


def test_a_full_or_damaged_cache_is_not_fatal(tmp_path):
    def leave_no_room_for_code():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    env = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    assert execute(PROGRAM, env=env, preexec_fn=leave_no_room_for_code).stdout == "1.0\n"
    assert not list(tmp_path.rglob("*.nb?"))

    execute(PROGRAM, env=env)
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert execute(PROGRAM, env=env).stdout == "1.0\n"
    assert code.stat().st_size > 100


# Each edits a file of numba as a later release might: a pattern, and what replaces it.
CHANGES_TO_NUMBA = {
    "the cache is renamed": ("core/dispatcher.py", r"self\._cache\b", "self._store"),
    "its loader is renamed": ("core/caching.py", r"\b_load_overload\b", "_read_overload"),
    "its loader has another argument": (
        "core/caching.py",
        r"(\b_load_overload\(.*target_context)\)",
        r"\1, os)",
    ),
}
COMPILE_THEN_LOAD = """
import importlib, numba
from hpcsig import jit

print(numba.__file__)
for _ in range(2):
    print(jit.split_exp(0.0)[0], len(jit.split_exp.stats.cache_hits))
    importlib.reload(jit)
"""


@pytest.mark.parametrize("change", CHANGES_TO_NUMBA)
def test_the_public_cache_serves_when_the_private_one_has_changed(tmp_path, change):
    name, pattern, replacement = CHANGES_TO_NUMBA[change]
    copy = tmp_path / "numba"
    installed = Path(numba.__file__).parent
    shutil.copytree(installed, copy, copy_function=os.symlink)
    edited, edits = re.subn(pattern, replacement, (installed / name).read_text())
    assert edits, "numba has changed, so hpcsig.jit may be on the public cache already"
    (copy / name).unlink()  # a link, through which we would write to the installed file
    (copy / name).write_text(edited)

    env = {
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    printed = execute([sys.executable, "-c", COMPILE_THEN_LOAD], env=env).stdout.splitlines()
    assert printed == [str(copy / "__init__.py"), "1.0 0", "1.0 1"]


def test_a_warm_cache_loads_without_the_compiler(tmp_path):
    """This fails when numba changes, and every command starts more slowly for it."""
    program = "import sys; from hpcsig.jit import split_exp; split_exp(0.0); "
    program += "print('numba.np.linalg' in sys.modules)"
    words = [sys.executable, "-c", program]
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert execute(words, env=env).stdout == "True\n"
    assert execute(words, env=env).stdout == "False\n"
