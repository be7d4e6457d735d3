"""Draw the pictures of the manual: ``python docs/make_pictures.py``.

All but the first are what the tutorial's own code and commands write.
"""

import contextlib
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure

import fastica as fi

DOCS = Path(__file__).absolute().parent


def follow_tutorial() -> list[Path]:
    """Run the tutorial in the current folder, and return the pictures that it shows."""
    page = (DOCS / "tutorial.md").read_text("utf-8")
    runpy.run_path(str(DOCS.parent / "examples" / "sample_export.py"))
    names: dict[str, object] = {}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, "tutorial.md", "exec"), names)
        else:
            for command in code.splitlines():
                words = shlex.split(command, comments=True)
                subprocess.run([sys.executable, "-m", *words], check=True)
    pyplot.close("all")
    return [Path(name) for name in re.findall(r"\]\(pictures/([^)]+)\)", page)]


def front_page() -> Figure:
    """Draw the life of two simulated cells."""
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    cells = {"nmc": (3.2, 4.25), "lfp": (3.15, 3.42)}
    for ax, (chemistry, volts) in zip(figure.subplots(1, 2), cells.items(), strict=True):
        life = fi.simulate.fleet(cells=1, cycles=1001, chemistry=chemistry, samples=7200)
        fi.analyze(life.records).plot(ax, most=11, colorbar=chemistry == "lfp")
        ax.set_title(f"A simulated {chemistry.upper()} cell, logged to 1 mV", loc="left")
        ax.set_xlim(volts)
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    front_page().savefig(DOCS / "pictures" / "curves.png", dpi=110, metadata={"Software": None})
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        for picture in follow_tutorial():
            shutil.copy(picture, DOCS / "pictures")
