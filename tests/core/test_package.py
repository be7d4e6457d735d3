import subprocess
import sys

import pytest

import fastica as fi
from fastica._util.extras import require


def run(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.parametrize("name", fi.__all__)
def test_every_public_name_exists(name):
    assert getattr(fi, name) is not None


def test_import_loads_nothing_heavy():
    loaded = set(run("import sys, fastica; print(*sys.modules)").split())
    assert not loaded & {
        "typer",
        "rich",
        "matplotlib",
        "scipy",
        "sklearn",
        "pandas",
        "fastica.read",
    }


def test_showing_one_curve_does_not_load_the_whole_package():
    show = "curve = fastica.ica(range(100), range(100)); curve._repr_html_(); curve.plot()"
    loaded = set(run(f"import sys, fastica; {show}; print(*sys.modules)").split())
    assert not loaded & {f"fastica.{name}" for name in ("analysis", "archive", "health", "read")}


def test_read_is_the_function_whatever_was_imported_first():
    assert run("import fastica.read.api, fastica; print(callable(fastica.read))") == "True\n"


def test_a_missing_extra_names_its_pip_command():
    with pytest.raises(fi.MissingExtraError, match=r'pip install "fastica\[plot\]"'):
        require("not_installed.at_all", extra="plot", purpose="Plotting")
