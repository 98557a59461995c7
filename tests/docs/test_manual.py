"""What the manual prints is what bwtrace prints. If that has changed, run `python -m tests.docs.manual`."""

import inspect
import json
import re
import shlex
from importlib.util import find_spec

import pytest
import typer
from PIL import Image
from pytest import approx

import bwtrace
from bwtrace.cli.app import app
from tests.docs import manual, papers, tables
from tests.support import ROOT, SWEEP, run

COMMANDS = typer.main.get_command(app).commands
EXAMPLES = {f"{page.name} {k}": each for page in manual.PAGES for k, each in enumerate(manual.examples(page))}
pages = pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
_NUMBER = r"([-+]?\d[\d,]*(?:\.\d+)?)"


def _assert_reads_alike(shown, written):
    """Another processor may round a last digit otherwise."""
    ours, theirs = (re.split(_NUMBER, " ".join(text.split())) for text in (shown, written))
    assert ours[::2] == theirs[::2]
    for got, wanted in zip(ours[1::2], theirs[1::2], strict=True):
        last_digit = 10.0 ** -len(wanted.partition(".")[2]) * ("." in wanted)
        assert float(got.replace(",", "")) == approx(float(wanted.replace(",", "")), rel=0.002, abs=1.1 * last_digit)


def _assert_parses(words):
    name, *arguments = shlex.split(words, comments=True)
    COMMANDS[name].make_context(name, arguments)


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_prints_what_the_page_shows(example, tmp_path):
    _assert_reads_alike(manual.printed(EXAMPLES[example]["commands"], tmp_path), EXAMPLES[example]["output"])


@pages
def test_every_output_has_its_command(page):
    assert page.read_text("utf-8").count("```text") == len(manual.examples(page))


@pages
def test_every_command_and_option_exists(page):
    text = page.read_text("utf-8")
    blocks = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).replace("\\\n", "")
    for words in re.findall(r"^(?:uv run )?bwtrace (.*?)&?$", blocks, re.MULTILINE):
        _assert_parses(words)
    options = {flag for command in COMMANDS.values() for option in command.params for flag in option.opts}
    options |= set(re.findall(r'"(--[a-z]+)"', inspect.getsource(papers.command))) if page == papers.PAGE else set()
    assert set(re.findall(r"`(--[a-z-]+)", text)) - options <= {"--help", "--bidir"}  # the last is iperf's
    assert all(map(find_spec, re.findall(r"python -m ([\w.]+)", text)))
    named = re.findall(r"(?:[` ])((?:sample_traces|tests|benchmarks|schemas|pipeline)/[a-z\d_./-]*)[`\s]", text)
    assert [name for name in named if not (ROOT / name).exists()] == []


@pages
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], file


@pytest.mark.parametrize("generated", [tables, papers], ids=["tables", "papers"])
def test_a_generated_table_is_up_to_date(generated):
    assert generated.PAGE.read_text("utf-8") == generated.text()


def test_the_picture_shows_todays_report(tmp_path):
    _assert_reads_alike(manual.report(tmp_path)[1], Image.open(manual.PICTURE).text["Description"])


def test_the_json_example_is_the_samples():
    block = re.search(r"```jsonc\n(.*?)```", (ROOT / "docs" / "answer.md").read_text("utf-8"), re.DOTALL)[1]
    written, real = json.loads(re.sub(r"//.*|/\*.*?\*/", "", block)), bwtrace.analyze(SWEEP).to_dict()

    def check(shown, true):
        if isinstance(shown, dict) and shown:
            assert list(shown) == list(true)
            for key in shown:
                check(shown[key], true[key])
        elif shown not in ({}, [], "…"):  # left out
            assert shown == (approx(true, rel=0.01) if isinstance(true, float) else true)

    check(written | {"paths": written["paths"][0]}, real | {"paths": real["paths"][0]})


@pytest.mark.parametrize("command", [None, *COMMANDS])
def test_every_help_has_an_example_that_parses(command):
    shown = run(*filter(None, [command, "--help"])).stdout
    examples = re.findall(r"^ +bwtrace (.*)", shown.partition("Example")[2], re.MULTILINE)
    assert any(words.startswith(command or "") for words in examples)
    for words in examples:
        _assert_parses(words)
