import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import fastica as fi
from cycling import cycled, life

RECORDS = pl.concat(cycled(life([2.0, 1.8]), cell=name) for name in "ab")


@pytest.fixture(scope="module")
def result():
    return fi.analyze(RECORDS)


def test_one_mass_reaches_every_table_and_curve(result):
    specific = result.normalize(mass_mg=10_000)
    cycles = specific.cycles()
    assert cycles["discharge_mah_g"].to_list() == pytest.approx([200, 180] * 2, rel=1e-3)
    np.testing.assert_allclose(cycles["discharge_mwh_g"], 100 * cycles["discharge_wh"])
    assert cycles.select(result.cycles().columns).equals(result.cycles())
    grid = specific.grid(2.5, 4.5, 0.01, unit="mAh/g")["dqdv"].to_numpy()
    assert np.nansum(grid[1]) * 0.01 == pytest.approx(200, rel=1e-3)
    curve, dv = specific.curve(1).to_polars(), specific.dva(1).to_polars()
    np.testing.assert_allclose(curve["dqdv_mah_g"], 100 * curve["dqdv"])
    np.testing.assert_allclose(dv["dvdq_mah_g"], dv["dvdq"] / 100)
    assert specific.dva_peaks()["from_empty_mah_g"][1] == pytest.approx(100, rel=0.02)


def test_a_table_gives_each_cell_its_own_size(result, archive, tmp_path):
    (tmp_path / "cells.csv").write_text("Cell;Mass (g);Area (cm2)\nb;20,0;400\na;10,0;500\n")
    for masses in (tmp_path / "cells.csv", {"a": 10_000, "b": 20_000}):
        lazy = archive(RECORDS).normalize(mass_mg=masses, area_cm2=tmp_path / "cells.csv").cycles()
        first = lazy.filter(cycle=1).collect()
        assert first["discharge_mah_g"].to_list() == pytest.approx([200, 100], rel=1e-3)
        assert first["discharge_mah_cm2"].to_list() == pytest.approx([4, 5], rel=1e-3)


def test_a_mass_in_grams_is_doubted(result):
    with pytest.warns(fi.FasticaWarning, match="check that its mass is in mg"):
        result.normalize(mass_mg=45)


def test_a_cell_without_a_mass_is_named(result):
    with pytest.warns(fi.FasticaWarning, match="no value for cell 'b'"):
        specific = result.normalize(mass_mg={"a": 10_000})
    assert specific.cycles()["charge_mah_g"].is_null().to_list() == [False, False, True, True]
    with pytest.raises(fi.InputError, match="needs the mass of cell 'b'"):
        specific.grid(3, 4, 0.1, unit="mAh/g")
    assert specific.plot(Figure().subplots(), kind="capacity").get_ylabel() == "Capacity (Ah)"


@pytest.mark.parametrize(
    ("mass", "message"),
    [
        (0, "positive"),
        (float("nan"), "positive"),
        ({"a": -1}, "of cell 'a' must be a positive"),
        ({"x": 1}, "use the cell names"),
        ([1, 2], "must be a number"),
        (pl.DataFrame({"cell": ["a", "a"], "mass_mg": [1, 2]}), "two values"),
    ],
)
def test_a_wrong_mass_is_refused(result, mass, message):
    with pytest.raises(fi.InputError, match=message):
        result.normalize(mass_mg=mass)


@pytest.mark.parametrize(
    ("options", "label", "factor"),
    [
        ({}, "dQ/dV (mAh/cm²/V)", 4),
        ({"kind": "dvdq"}, "dV/dQ (V/(mAh/cm²))", 0.25),
        ({"kind": "capacity"}, "Capacity (mAh/cm²)", 4),
        ({"kind": "peaks", "y": "height"}, "Peak height (mAh/cm²/V)", 4),
        ({"kind": "peaks"}, "Peak voltage (V)", 1),
        ({"unit": "mAh"}, "dQ/dV (mAh/V)", 1000),
    ],
)
def test_plots_convert_the_values_with_their_label(result, options, label, factor):
    plain = result.plot(Figure().subplots(), **options | {"unit": "Ah"})
    ax = result.normalize(area_cm2=250).plot(Figure().subplots(), **options)
    assert ax.get_ylabel() == label
    assert ax.dataLim.ymax == pytest.approx(factor * plain.dataLim.ymax)


def test_the_mass_in_a_header_reaches_results_in_memory_and_on_disk(tmp_path):
    for name, header in (("a", "Mass of active material : 8000.000 mg\n"), ("b", "")):
        (tmp_path / f"{name}.csv").write_text(
            header + RECORDS.filter(cell=name).drop("cell").write_csv()
        )
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    fi.analyze_archive(files, tmp_path / "out")
    for result in (fi.analyze(files), fi.open_results(tmp_path / "out")):
        cycles = result.cycles().lazy().collect()
        assert cycles["discharge_mah_g"].to_list() == [
            pytest.approx(250),
            pytest.approx(225),
            None,
            None,
        ]
        assert "active_mass" in result.problems.lazy().collect()["kind"]
        assert "discharge_mah_g" not in result.normalize().cycles().collect_schema()


def test_records_per_gram_are_not_divided_again():
    capacity = np.linspace(0, 180, 400)
    result = fi.analyze(
        pl.DataFrame({"Capacity (mAh/g)": capacity, "Voltage (V)": 3 + capacity / 180})
    )
    assert result.cycles()["charge_mah_g"][0] == pytest.approx(180)
    with pytest.warns(fi.FasticaWarning, match="already per mass"):
        assert result.normalize(mass_mg=12).cycles()["charge_mah_g"][0] == pytest.approx(180)
