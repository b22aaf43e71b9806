import os
import signal

from hpcsig.parallel.launch import cap_threads_at_import

cap_threads_at_import()

import arviz  # noqa: E402, F401  (first here, or the workers race to write its daily notice)
import hypothesis  # noqa: E402
import pytest  # noqa: E402

pytest.register_assert_rewrite("support")

import support  # noqa: E402

from hpcsig.cli import main  # noqa: E402

os.environ["HPCSIG_DATA"] = str(support.DATA)
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def cli(capsys):
    """Run a command in this process, check its status, and return what it printed."""
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1
    handlers = [signal.getsignal(number) for number in numbers]

    def call(*words, expect=0):
        status = main([str(word) for word in words])
        printed = capsys.readouterr()
        assert expect is None or status == expect, printed
        if expect == 2:
            assert printed.err.count("hpcsig: error") == 1
            assert "Traceback" not in printed.err
        return printed

    yield call
    for number, handler in zip(numbers, handlers, strict=True):
        signal.signal(number, handler)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folder of a finished run of the small config, with its report. Do not change it."""
    folder = tmp_path_factory.mktemp("finished") / "out"
    support.run(support.small(output__report=True), folder)
    return folder


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The folder of `hpcsig simulate` on the small config. Do not change it."""
    folder = tmp_path_factory.mktemp("simulated")
    support.launch("simulate", support.write_config(folder), "-o", folder / "out")
    return folder / "out"
