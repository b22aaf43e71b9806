"""The manual's examples run, and its references match the code. `make site` checks its links."""

import os
import re
import runpy
import sys

import pytest
from support import BIN, ROOT, execute

import hpcsig
from hpcsig import inference, instrument, linear, signals
from hpcsig.cli import _parser
from hpcsig.config.source import read_config

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# A newcomer follows these pages line by line. For each: how every warning that its examples print
# begins, and the words on the page that explain it.
EXPLAINED = {
    "README.md": {},
    "tutorial.md": {
        "The analytic sky is too smooth": "That is the built-in sky, and it does no harm here",
    },
    "comparison.md": {
        "The linear band is uncalibrated": "Calibration needs a foreground training set",
        "Do not trust the error bars": "The second run lacks the trough, so it is rightly rejected",
    },
    "forecast.md": {},
}


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


def assert_warnings_are_explained(page, printed):
    """Python's own warnings count too. So does one that is listed but is not printed."""
    explained = EXPLAINED[page.name]
    warnings = re.findall(r"warning: (.*)", printed.replace("\n  ", " "), re.I)
    found = {next(filter(warning.startswith, explained), warning) for warning in warnings}
    assert found == set(explained)
    text = " ".join(page.read_text().split())
    assert [words for words in explained.values() if words not in text] == []


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    """A block that begins with a file's name is saved. A page's Python blocks are one program."""
    program, env = "", {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    for language, code in [*blocks(page), ("sh", "")]:
        named = re.match(r"# (\S+\.(?:yaml|py))\n", code)
        if named or language == "yaml":
            path = tmp_path / (named[1] if named else "unnamed.yaml")
            path.write_text(code)
            assert language != "yaml" or read_config(path).validated()
        elif language == "python":
            program += code
        elif language == "sh":
            for words in ([sys.executable, "-c", program], ["bash", "-ec", code]):
                done = execute(words, cwd=tmp_path, env=env)
                printed += done.stdout + done.stderr
            program = ""
        else:  # these set up a machine or need a cluster; CI and the cluster tests run their like
            assert language == "console"
            for name in re.findall(r"(?:jobs|scripts)/\S+", code):
                assert (ROOT / name).exists()
            for target in re.findall(r"^make (\S+)", code, re.M):
                execute(["make", "--dry-run", target], cwd=ROOT)
    if page.name in EXPLAINED:
        assert_warnings_are_explained(page, printed)


def test_the_key_reference_is_the_schemas():
    script = runpy.run_path(str(ROOT / "scripts/config_reference.py"))
    assert script["PAGE"].read_text().partition(script["MARK"])[2] == script["reference"](), (
        "run `make docs`"
    )


def test_every_command_and_public_name_is_documented():
    commands = re.findall(r"^    (\w+)", _parser().format_help(), re.M)
    assert len(commands) == 14
    assert all(f"`{command}" in (ROOT / "docs/config.md").read_text() for command in commands)
    for module in (hpcsig, signals, linear, inference, instrument):
        page = "instruments" if module is instrument else "python"
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert name in (ROOT / f"docs/{page}.md").read_text()


def test_writing_one_part_of_the_validation_keeps_the_others():
    script = runpy.run_path(str(ROOT / "scripts/validation/page.py"))
    page = (ROOT / "docs/validation.md").read_text()
    order = [*re.findall(r"^<!-- (\w+) -->$", page, re.M), "new"]

    def with_part(page, found, passes):
        part = script["Part"](f"## {found}\n", [script["Check"]("A", "b", "c", found, passes)])
        return script["updated"](page, "new", part, order)

    written = with_part(with_part(page, "First", True), "Second", False)
    row, text = "| [A](#b) | c | Second | **fails** <!-- new --> |\n", "\n<!-- new -->\n## Second\n"
    assert written.index(row) < written.index("\n## ") and written.endswith(text)
    assert written.replace(row, "").removesuffix(text) == page


def test_no_conclusion_of_the_validation_has_outlived_its_numbers():
    script = runpy.run_path(str(ROOT / "scripts/validation/page.py"))
    assert script["provided"]("It holds.", True, True) == "It holds."
    mark = script["provided"]("It holds.", True, False)
    assert "holds" not in mark and mark not in (ROOT / "docs/validation.md").read_text()


def test_long_measurements_resume_only_under_the_same_code(tmp_path):
    script, code = runpy.run_path(str(ROOT / "scripts/resuming.py")), tmp_path / "code"
    code.mkdir()

    def measured(value, resume, source):
        (code / "a.py").write_text(source)
        folder = script["opened"](tmp_path / "part", resume, code)
        return script["kept"](folder / "value", lambda: value)

    calls = [(1, True, "a"), (2, True, "a"), (3, True, "b"), (4, False, "b"), (5, True, "b")]
    assert [measured(*call) for call in calls] == [1, 1, 3, 4, 4]
