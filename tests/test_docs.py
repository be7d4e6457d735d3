"""The code in the manual runs, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import matplotlib as mpl
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))

mpl.use("Agg")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def test_the_tutorial_runs_and_writes_its_pictures():
    pictures = runpy.run_path(str(ROOT / "docs" / "make_pictures.py"))["follow_tutorial"]()
    assert pictures
    assert all(picture.stat().st_size > 10_000 for picture in pictures)


def test_the_map_names_every_package():
    architecture = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    python = [path.parent.name for path in ROOT.glob("python/fastica/**/__init__.py")]
    rust = [path.parent.name for path in ROOT.glob("rust/*/src/*/mod.rs")]
    assert not [name for name in python + rust if f"{name}/" not in architecture]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if code_of(p) and p.name != "tutorial.md"], ids=lambda p: p.name
)
def test_the_code_on_a_page_runs(page):
    names = {}
    for block in code_of(page):
        exec(compile(block, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs(example, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out
