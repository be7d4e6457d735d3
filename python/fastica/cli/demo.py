"""``fastica demo``."""

import time
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from fastica import health
from fastica._report import is_report
from fastica._util.files import atomic_write
from fastica.archive import analyze_archive
from fastica.archive.runfile import read_run
from fastica.archive.store import Disk
from fastica.cli.console import counted, say
from fastica.cli.report import REPORT, report_on
from fastica.errors import InputError
from fastica.simulate import faulty, fleet

app = typer.Typer()

_CELLS, _CYCLES = 20, 60
_FAULTS: dict[str, tuple[faulty.Fault, int]] = {
    "cell_005": (faulty.knee, 25),
    "cell_011": (faulty.resistance_jump, 36),
    "cell_018": (faulty.vanishing_plateau, 20),
}
# A key in the metadata of the records. The demo recognises its own files by it.
_METADATA_KEY = "fastica.demo"


@app.command()
def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the records, results and report.")
    ] = Path("fastica-demo"),
) -> None:
    """Simulate a fleet with a few faulty cells, analyse it, and write its report."""
    records, folder, page = out / "records.parquet", out / "results", out / REPORT
    if taken := _not_made_by_demo(records, folder, page):
        raise InputError(f"{taken} was not made by the demo; choose another folder with --out")
    log = faulty.faulty_records(_CELLS, _CYCLES, _FAULTS)
    with atomic_write(records) as file:
        log.write_parquet(file, metadata={_METADATA_KEY: "simulated"})
    say(f"Simulated {_CELLS} cells over {_CYCLES} cycles, {len(_FAULTS)} of them faulty: {records}")

    started = time.monotonic()
    results = analyze_archive(records, folder)
    counts = results.run["counts"]
    say(
        f"Found {counted(counts['segments'], 'curve')} and {counted(counts['peaks'], 'peak')} in "
        f"{counted(counts['rows'], 'row')}, in {time.monotonic() - started:.1f} s: {folder}"
    )
    training = fleet(cells=4, cycles=15, first_cell=_CELLS)
    model = health.fit(
        training.records, training.truth, health.IcWindow(3.5, 3.9), estimator="linear"
    )
    report_on(results, page, model, [])
    say("For your own files: fastica analyze INPUT --out DIR, then fastica report DIR")


def _not_made_by_demo(records: Path, folder: Path, page: Path) -> Path | None:
    """Return the first of the demo's paths that holds something the demo did not make."""
    if records.exists() and not _is_marked(records):
        return records
    if page.exists() and not (records.exists() and is_report(page)):
        return page
    if folder.exists() and not (records.exists() and _is_run_of(records, folder)):
        return folder
    return None


def _is_marked(records: Path) -> bool:
    try:
        with records.open("rb") as file:
            return _METADATA_KEY in pl.read_parquet_metadata(file)
    except (OSError, pl.exceptions.PolarsError):
        return False


def _is_run_of(records: Path, folder: Path) -> bool:
    # The analysis itself refuses a folder that holds anything but a run.
    run = read_run(Disk(folder))
    inputs = run["inputs"] if run and run["complete"] else []
    return all(Path(one["path"]).name == records.name for one in inputs)
