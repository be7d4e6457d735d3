import re
import subprocess
import sys

import pytest

import fastica as fi

WITHOUT_EXTRAS = """
import sys
sys.modules |= dict.fromkeys(["matplotlib", "pandas", "pyarrow", "scipy", "sklearn"])
from fastica.cli import main
main()
"""


def test_the_demo_needs_no_extra_finds_its_faults_and_runs_twice(tmp_path):
    out = tmp_path / "fastica-demo"
    out.mkdir()
    (out / "notes.txt").write_text("mine")
    for _ in range(2):
        command = [sys.executable, "-c", WITHOUT_EXTRAS, "demo"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        found = dict(re.findall(r"^  (cell_\d+): (.*)", done.stdout, re.MULTILINE))
        assert list(found) == ["cell_005", "cell_018", "cell_011"]
        assert "knee" in found["cell_005"]
        assert "Resistance jumped" in found["cell_011"]
        assert "has vanished" in found["cell_018"]
        assert "3 of 20 cells" in done.stdout
    assert '"soh_low"' in (out / "report.html").read_text("utf-8")
    assert (out / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("theirs", ["records.parquet", "report.html", "results/x.txt", "results"])
def test_the_demo_leaves_others_files_alone(run, tmp_path, theirs):
    out, records = tmp_path / "out", fi.simulate.fleet(1, 2).records
    (out / theirs).parent.mkdir(parents=True)
    if theirs == "results":
        records.write_parquet(tmp_path / "records.parquet")
        fi.analyze_archive(tmp_path / "records.parquet", out / theirs)
    else:
        records.write_parquet(out / theirs)

    def contents():
        return {file: file.read_bytes() for file in out.rglob("*") if file.is_file()}

    before = contents()
    code, _, errors = run("demo --out out")
    assert (code, "not made by the demo" in errors) == (1, True)
    assert contents() == before
