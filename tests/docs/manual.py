"""Reads the manual's examples and runs them. `python -m tests.docs.manual` writes their outputs and picture anew.

A `text` block is what the `sh` block before it prints, when that is run in a clone.
"""

import re
import shlex
import tempfile
from contextlib import chdir
from html import unescape
from pathlib import Path

from tests.docs import papers, tables
from tests.support import ROOT, SAMPLES, SWEEP, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PICTURE = ROOT / "docs" / "report.png"

_EXAMPLE = re.compile(r"```sh\n(?P<commands>[^`]*)```\n(?:(?!```).)*```text\n(?P<output>.*?)```", re.DOTALL)


def examples(page):
    return list(_EXAMPLE.finditer(page.read_text("utf-8")))


def printed(commands, folder):
    (folder / SAMPLES.name).symlink_to(SAMPLES)
    text = ""
    with chdir(folder):
        for line in commands.splitlines():
            words = shlex.split(line, comments=True)
            done = run(*words[words.index("bwtrace") + 1 :])
            assert done.exit_code == 0, done.stderr
            text += done.stdout + re.sub(r".*compiling for this machine.*\n", "", done.stderr)
    return text


def report(folder):
    """The sample's page, and its words down to the first plot."""
    assert run("analyze", SWEEP, "--out", folder / "sweep").exit_code == 0
    page = folder / "sweep" / "report.html"
    top = page.read_text("utf-8").partition('<section class="path">')[2].partition("<figure")[0]
    return page, " ".join(unescape(re.sub(r"<[^>]*>", " ", top)).split())


def _rewrite(page):
    text = page.read_text("utf-8")
    for example in reversed(examples(page)):
        with tempfile.TemporaryDirectory() as folder:
            output = printed(example["commands"], Path(folder))
        text = text[: example.start("output")] + output + text[example.end("output") :]
    page.write_text(text, "utf-8")


def _photograph():
    """The picture holds the words that it shows, so that a test can tell when it is out of date."""
    import io
    import shutil

    from PIL import Image, PngImagePlugin
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        file, words = report(Path(folder))
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        tab.set_viewport_size({"width": 1100, "height": 800})
        tab.goto(file.as_uri())
        tab.locator("figure svg").nth(1).wait_for()
        edge = tab.locator("figure").nth(1).bounding_box()
        tab.set_viewport_size({"width": 1100, "height": round(edge["y"] + edge["height"]) + 8})
        notes = PngImagePlugin.PngInfo()
        notes.add_itxt("Description", words)
        Image.open(io.BytesIO(tab.screenshot())).quantize().save(PICTURE, pnginfo=notes, optimize=True)


if __name__ == "__main__":
    for generated in (tables, papers):
        generated.PAGE.write_text(generated.text(), "utf-8")
    for each in PAGES:
        _rewrite(each)
    _photograph()
