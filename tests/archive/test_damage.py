"""A damaged result folder never opens as if it were whole, and the next run mends it."""

import json
import shutil

import pytest

import archiving as a
import fastica as fi
from fastica.archive.results import open_verified
from mutations import mutated_json

EXPECTED = fi.analyze(a.fleet(2, 2))


@pytest.fixture(autouse=True)
def done(folder, out, small_blocks):
    a.file_per_cell(a.fleet(2, 2), folder)
    fi.analyze_archive(folder, out)


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.write_bytes(content)


def swap(file):
    other = min(file.parent.glob("part-*"))
    contents = other.read_bytes(), file.read_bytes()
    for path, content in zip((file, other), contents, strict=True):
        path.write_bytes(content)


def cut(file):
    file.write_bytes(file.read_bytes()[:100])


def delete(file):
    file.unlink()


@pytest.mark.parametrize("harm", [flip, swap, cut, delete])
def test_a_harmed_part_is_named_and_made_again(harm, folder, out):
    harm(max(out.glob("curves/part-*")))
    with pytest.raises(fi.InputError, match=r"(lost|damaged) curves/part-.*run the analysis again"):
        fi.open_results(out)
    fi.analyze_archive(folder, out)
    a.assert_same(fi.open_results(out), EXPECTED)


def test_a_large_folder_opens_by_its_sizes_unless_it_is_verified(out, monkeypatch):
    monkeypatch.setattr("fastica.archive.results._CHECKED_BYTES", 0)
    flip(victim := max(out.glob("curves/part-*")))
    fi.open_results(out)
    with pytest.raises(fi.InputError, match="damaged curves"):
        open_verified(out)
    cut(victim)
    with pytest.raises(fi.InputError, match="damaged curves"):
        fi.open_results(out)


def test_without_checksums_the_rows_are_counted(out):
    run = json.loads((out / "run.json").read_text())
    del run["checksums"], run["parts"][1]
    (out / "run.json").write_text(json.dumps(run))
    with pytest.raises(fi.InputError, match=r"row count of its segments differs"):
        fi.open_results(out)


def test_a_changed_manifest_is_not_believed(folder, out):
    for manifest in out.glob("_work/*.json"):
        facts = json.loads(manifest.read_text())
        for _, ranges, *_ in facts["results"].values():
            ranges[0][4] -= 1  # its number of segments
        manifest.write_text(json.dumps(facts))
    a.assert_same(fi.analyze_archive(folder, out), EXPECTED)


def test_the_work_of_other_settings_is_not_taken_over(folder, out, tmp_path):
    fi.analyze_archive(folder, tmp_path / "other", "difference")
    shutil.copy(tmp_path / "other" / "run.json", out)
    a.assert_same(fi.analyze_archive(folder, out, "difference"), fi.analyze(folder, "difference"))


def test_a_changed_run_file_gives_the_same_tables_or_one_error(folder, out):
    for _, text in list(mutated_json(out / "run.json", 40)):
        (out / "run.json").write_text(text)
        for call in (lambda: fi.open_results(out), lambda: fi.analyze_archive(folder, out)):
            try:
                results = call()
            except fi.InputError:
                continue
            assert results.peaks.collect().equals(EXPECTED.peaks)


def test_a_folder_that_cannot_be_written_is_one_error(folder, out):
    shutil.rmtree(out / "_work")
    (out / "_work").write_text("mine")
    for place in (out, out / ("x" * 300)):
        with pytest.raises(fi.FasticaError, match="choose another folder"):
            fi.analyze_archive(folder, place)
