import resource
import sys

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
