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

# The examples of these pages go on with one fit, so they run in this order, in one folder.
FIRST_FIT = ["first-fit.md", "trust.md", "comparison.md", "publishing.md", "outputs.md"]

# A newcomer follows these pages line by line. For each: how every warning that its examples print
# begins, and the words on the page that explain it.
EXPLAINED = {
    "README.md": {},
    "first-fit.md": {},
    "trust.md": {
        "The posterior presses on the prior's edge": "the run warns that `tau` presses on the edge",
    },
    "comparison.md": {},
    "publishing.md": {},
    "tutorial.md": {
        "The analytic sky is too smooth": "That is the built-in sky, and it does no harm here",
    },
    "forecast.md": {},
}


def examples(page):
    """Return the language and code of each block. A `text` block shows output, and is left out."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [(language, code) for language, code in blocks if language != "text"]


def assert_warnings_are_explained(page, printed):
    """Python's own warnings count too. So does one that is listed but is not printed."""
    explained = EXPLAINED[page.name]
    warnings = re.findall(r"warning: (.*)", printed.replace("\n  ", " "), re.I)
    beginnings = {next(filter(warning.startswith, explained), warning) for warning in warnings}
    assert beginnings == set(explained)
    text = " ".join(page.read_text().split())
    assert [words for words in explained.values() if words not in text] == []


def run_examples(page, folder):
    """A block that begins with a file's name is saved. A page's Python blocks are one program."""
    env = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    program = ""
    printed = ""
    for language, code in [*examples(page), ("sh", "")]:
        named = re.match(r"# (\S+\.(?:yaml|py))\n", code)
        if named or language == "yaml":
            path = folder / (named[1] if named else "unnamed.yaml")
            path.write_text(code)
            assert language != "yaml" or read_config(path).validated()
        elif language == "python":
            program += code
        elif language == "sh":
            for words in ([sys.executable, "-c", program], ["bash", "-ec", code]):
                done = execute(words, cwd=folder, env=env)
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


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page.name not in FIRST_FIT],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path):
    run_examples(page, tmp_path)


def test_the_first_fit_goes_from_a_file_to_the_conclusions_of_the_guide(tmp_path):
    for name in FIRST_FIT:
        run_examples(ROOT / "docs" / name, tmp_path)

    fit = hpcsig.load(tmp_path / "fit").summary
    low, high = fit["parameters"]["A"]["interval_95"]
    assert fit["fit"]["adequate"] and low < -0.5 < high
    assert fit["plain"]["A"]["interval_95"][0] > -0.5
    assert set(fit["structure"]["found"]) == {"ripple", "spikes"}

    five_terms = hpcsig.load(tmp_path / "five").summary
    assert five_terms["parameters"]["A"]["constraint"] == "unconstrained"
    lead = fit["evidence"]["ln_evidence"] - five_terms["evidence"]["ln_evidence"]
    assert lead == pytest.approx(15, abs=1)


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.+?\]\(docs/(.+?)\)", (ROOT / "README.md").read_text(), re.M)
    written = {page.name for page in (ROOT / "docs").glob("*.md")} - {"index.md"}
    assert sorted(listed) == sorted([*written, "reference.rst"])


def test_the_key_reference_is_the_schemas():
    script = runpy.run_path(str(ROOT / "scripts/config_reference.py"))
    assert script["PAGE"].read_text().partition(script["MARK"])[2] == script["reference"](), (
        "run `make docs`"
    )


def test_every_command_and_public_name_is_documented():
    commands = re.findall(r"^    (\w+)", _parser().format_help(), re.M)
    assert len(commands) == 14
    assert all(f"`{command}" in (ROOT / "docs/commands.md").read_text() for command in commands)
    for module in (hpcsig, signals, linear, inference, instrument):
        page = "simulator" if module is instrument else "python"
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
