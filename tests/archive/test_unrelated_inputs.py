import pytest

import archiving as a
import fastica as fi


def test_the_results_of_other_files_are_not_replaced(tmp_path):
    records = tmp_path / "records"
    a.file_per_cell(a.fleet(), records)
    first, second = sorted(records.iterdir())[:2]
    fi.analyze_archive(first, tmp_path / "out")
    with pytest.raises(fi.InputError, match="results of other files"):
        fi.analyze_archive(second, tmp_path / "out")
