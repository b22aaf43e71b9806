import json
import re
import socket
import sys
from pathlib import Path

import pytest
from support import execute, launcher

import hpcsig

TEAMS = {"alone": (1, 1), "pool": (1, 3), "4 ranks": (4, 1), "MPIPool": (8, 1)}


def farm(team, behaviour, tasks, expect=0):
    ranks, processes = TEAMS[team]
    program = Path(__file__).with_name("farm_jobs.py")
    return execute([*launcher(ranks), sys.executable, program, behaviour, tasks, processes], expect)


@pytest.mark.parametrize("team", TEAMS)
def test_each_task_gives_exactly_one_result(team):
    results = json.loads(farm(team, "uneven", 40).stdout)
    assert [result[:2] for result in results] == [[i, i * i] for i in range(40)]
    workers = {"alone": 1, "pool": 3, "4 ranks": 4, "MPIPool": 7}  # among many, the root only deals
    assert len({pid for *_, pid in results}) == workers[team]


@pytest.mark.parametrize("team", ["pool", "4 ranks"])
def test_a_worker_does_a_task_while_the_root_does_its_own_work(team):
    (_, done, worker), (_, ended, root) = json.loads(farm(team, "meanwhile", 1).stdout)
    assert worker != root and done < ended


@pytest.mark.parametrize("team", ["pool", "4 ranks", "MPIPool"])
def test_a_frozen_worker_stops_the_job_once_the_others_have_done_their_tasks(team):
    ended = farm(team, "freezes", 30, expect=75)
    assert re.search(r"^no answer from (rank|process) \d+ on \S+ for 1.5 s$", ended.stderr, re.M)
    missing = set(range(30)) - {index for index, *_ in json.loads(ended.stdout)}
    assert 1 in missing
    assert len(missing) <= 3  # a rank holds that many


@pytest.mark.parametrize(("moment", "status"), [("a broadcast", 75), ("the end", 0)])
def test_a_rank_that_freezes_with_no_task_is_named_alone(moment, status):
    message = farm("4 ranks", f"freezes before {moment}", 0, expect=status).stderr
    assert f"no answer from rank 2 on {socket.gethostname()} for" in message


def test_a_rank_that_freezes_before_a_large_task_holds_up_no_other():
    ended = farm("MPIPool", "freezes in the pool", 30, expect=75)
    assert "no answer from rank 2 on" in ended.stderr
    assert len(json.loads(ended.stdout)) == 29


def test_processes_that_freeze_with_no_task_are_named():
    assert re.search(r"no answer from process \d+ on", farm("pool", "freezes idle", 9, 75).stderr)


def test_long_names_of_hosts_that_differ_at_the_end_stay_apart():
    program = """if True:
        import socket
        from mpi4py import MPI
        from hpcsig.parallel.messages import Messages
        socket.gethostname = lambda: f"{'w' * 60}-{MPI.COMM_WORLD.rank // 2}"
        for host, release in Messages(MPI.COMM_WORLD).greet():
            print(host, release)
    """
    first, same, other = execute([*launcher(3), sys.executable, "-c", program]).stdout.splitlines()
    assert first == same != other
    assert other.startswith("w" * 40) and other.endswith(f" {hpcsig.__version__}")


def test_the_time_for_which_the_root_works_is_no_stall():
    assert len(json.loads(farm("4 ranks", "root is slow", 4).stdout)) == 4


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
        from hpcsig.parallel.messages import Messages, PoliteComm
        comm = PoliteComm(Messages(MPI.COMM_WORLD), PendingTasks(), lambda: None)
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
