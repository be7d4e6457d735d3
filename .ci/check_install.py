"""Install a wheel, an sdist or a git URL with no extras, outside the checkout, and try it."""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("FASTICA_TEST_DATA", CHECKOUT.parent / "shared" / "data")).resolve()
IS_TYPED = (
    "import importlib.resources as r; assert r.files('fastica').joinpath('py.typed').is_file()"
)


def check(source: str) -> None:
    """Run the demo and an analysis with what ``source`` installs."""
    source = source if "://" in source else str(Path(source).resolve())
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as folder:
        venv.create(Path(folder, "venv"), with_pip=True)
        scripts = Path(folder, "venv", "Scripts" if os.name == "nt" else "bin")

        def run(program: str, *arguments: str) -> None:
            subprocess.run([scripts / program, *arguments], cwd=folder, env=environment, check=True)

        run("python", "-m", "pip", "install", "--quiet", source)
        run("python", "-c", IS_TYPED)
        run("fastica", "demo")
        records = DATA / "cyclers" / "arbin" / "arbin_example.csv"
        if not records.is_file():
            print(f"no real data at {DATA}; analysing a simulated fleet instead")
            records = Path(folder, "fleet")
            run("fastica", "simulate", "--out", str(records))
        run("python", "-m", "fastica", "analyze", str(records), "--out", "results")


if __name__ == "__main__":
    check(sys.argv[1])
