import json
import sys
from pathlib import Path

import pytest
from support import execute, launcher

TEAMS = {"alone": (1, 1), "pool": (1, 3), "4 ranks": (4, 1), "MPIPool": (8, 1)}


def farm(team, behaviour, tasks, expect=0):
    ranks, processes = TEAMS[team]
    program = Path(__file__).with_name("farm_jobs.py")
    return execute([*launcher(ranks), sys.executable, program, behaviour, tasks, processes], expect)


@pytest.mark.parametrize("team", TEAMS)
@pytest.mark.parametrize(("behaviour", "tasks"), [("large", 3), ("uneven", 40)])
def test_each_task_gives_exactly_one_result(team, behaviour, tasks):
    results = json.loads(farm(team, behaviour, tasks).stdout)
    assert [result[:2] for result in results] == [[i, i * i] for i in range(tasks)]
    if tasks == 40:  # the root works among few ranks, and only deals among many
        assert (
            len({pid for *_, pid in results})
            == {"alone": 1, "pool": 3, "4 ranks": 4, "MPIPool": 7}[team]
        )


@pytest.mark.parametrize(
    ("team", "behaviour"),
    [
        *(
            (team, what)
            for team in ("pool", "4 ranks")
            for what in ("raises", "exits", "is killed")
        ),
        ("pool", "vanishes"),
        ("4 ranks", "root raises"),
        ("MPIPool", "raises"),
        ("MPIPool", "is killed"),
    ],
)
def test_a_failed_task_ends_the_job_while_others_sleep(team, behaviour):
    ended = farm(team, behaviour, 3, expect=None)
    assert ended.returncode != 0
    if "raises" in behaviour:
        assert "ValueError: the cause" in ended.stderr


def test_the_pool_works_whatever_the_default_start_method():
    program = (
        "import multiprocess, operator; from hpcsig.parallel.launch import with_team; "
        "multiprocess.set_start_method('forkserver'); "
        "print(with_team(lambda team: team.map(operator.mul, 2, [1, 2, 3]), 2))"
    )
    assert execute([sys.executable, "-c", program]).stdout == "[2, 4, 6]\n"


def test_the_pool_may_have_more_tasks_than_mpi_has_tags():
    program = """if True:
        from mpi4py import MPI
        from hpcsig.parallel.pending import PendingTasks
        from hpcsig.parallel.messages import PoliteComm
        comm = PoliteComm(MPI.COMM_WORLD, lambda: None, PendingTasks())
        if comm.Get_rank() == 0:
            comm.send("task", dest=1, tag=MPI.COMM_WORLD.Get_attr(MPI.TAG_UB) + 1)
        else:
            print(comm.recv(source=0, tag=MPI.ANY_TAG))
    """
    assert execute([*launcher(2), sys.executable, "-c", program]).stdout == "task\n"


@pytest.mark.parametrize("team", ["pool", "4 ranks"])
def test_a_context_too_large_for_the_workers_is_explained_once(team):
    ranks, processes = TEAMS[team]
    program = f"""if True:
        import operator
        from hpcsig import cli
        class Huge:
            def __reduce__(self):
                return bytearray, (2**60,)
        cli._compute = lambda given, team: team.map(operator.is_, Huge(), range(9))
        raise SystemExit(cli.main(["run", "config", "-o", "out", "--processes", "{processes}"]))
    """
    (line,) = execute([*launcher(ranks), sys.executable, "-c", program], 2).stderr.splitlines()
    assert "not enough memory" in line
