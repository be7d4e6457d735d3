"""Against moto's S3 server."""

import polars as pl
import pytest

import archiving as a
import fastica as fi
from fastica._util import remote, urls


def test_a_prefix_a_glob_and_one_object(s3, folder):
    a.hive_by_cell(a.fleet(2), folder)
    for litter in ("_SUCCESS", "README.md", "_temporary/0.parquet"):
        (folder / litter).parent.mkdir(exist_ok=True)
        (folder / litter).write_text("no records")
    url = s3.upload(folder)
    for ending in ("", "/", "/cell=cell_001/*/*.parquet", "/cell=cell_001/day=0/0.parquet"):
        found = fi.analyze(url + ending, storage_options=s3.options)
        a.assert_same(found, fi.analyze(f"{folder}{ending}"))
    with pytest.raises(fi.InputError, match="no data file"):
        fi.analyze(f"{url}/none", storage_options=s3.options)


def test_updates_with_the_results_in_the_store_too(s3, folder):
    a.file_per_cell(a.fleet(3), folder)
    url, out = s3.upload(folder), f"{s3.url}/results"
    assert a.rows_read(url, out, storage_options=s3.options)[1] == 5400
    a.file_per_cell(a.fleet(1, 2), folder)
    s3.upload(folder)
    results, rows = a.rows_read(url, out, storage_options=s3.options)
    assert rows == 600
    expected = fi.analyze(folder)
    a.assert_same(results, expected)
    plain = pl.read_parquet(f"{out}/segments/*.parquet", storage_options=s3.options)
    assert plain.equals(expected.segments)
    tables = [key for key in s3.keys() if key.startswith("results/curves/")]  # noqa: SIM118
    assert tables == [f"results/curves/{part}.parquet" for part in results.run["parts"]]
    with pytest.raises(fi.InputError, match="holds other files"):
        fi.analyze_archive(url, url, storage_options=s3.options)


@pytest.mark.parametrize("name", ["a.parquet", "a.csv"])
def test_an_object_corrected_in_place_is_read_again(name, s3, folder, out):
    """Its size and its last rows stay the same."""
    folder.mkdir()
    sizes = set()
    for shift in (0.0, 0.125):
        early = shift * (pl.col("cycle") == 0)
        a.fleet(1).with_columns(pl.col("voltage_v") + early).pipe(write_fixed_width, folder / name)
        sizes.add((folder / name).stat().st_size)
        results = fi.analyze_archive(s3.upload(folder), out, storage_options=s3.options)
        a.assert_same(results, fi.analyze(folder))
    assert len(sizes) == 1


def write_fixed_width(records, path):
    if path.suffix == ".csv":
        records.write_csv(path, float_precision=6)
    else:
        records.write_parquet(path, compression="uncompressed")


@pytest.mark.parametrize("prefix", ["Prüfung/25°C", "run#1 ~50%25 [a]?"])
def test_any_prefix_can_hold_results(prefix, s3, folder):
    a.one_file(a.fleet(1), folder)
    out, options = f"{s3.url}/{prefix}", {"storage_options": s3.options}
    s3.put(f"{prefix}/foreign/run.json", "someone else's")
    with pytest.raises(fi.InputError, match=r"run\.json"):
        fi.analyze_archive(folder, f"{out}/foreign", **options)
    assert s3.get(f"{prefix}/foreign/run.json") == b"someone else's"
    out += "/ours"
    fi.analyze_archive(folder, out, **options)
    with pytest.raises(fi.InputError, match="same settings"):
        fi.analyze_archive(folder, out, "sigmoids", **options)
    a.assert_same(fi.open_results(out, **options), fi.analyze(folder))
    assert a.rows_read(folder, out, **options)[1] == 0


@pytest.mark.parametrize("scheme", ["s3", "gs", "az"])
def test_each_kind_of_store_takes_its_options_and_reports_a_refusal(scheme, s3):
    endpoint = s3.options["aws_endpoint_url"]
    azure = {"account_name": "dummy", "account_key": "ZHVtbXk=", "endpoint": endpoint}
    options = {"s3": s3.options, "gs": {"token": "dummy", "base_url": endpoint}, "az": azure}
    for_polars = {"allow_http": "true", "max_retries": 0, "file_cache_ttl": 0}
    s3.faults += [("", "403 Forbidden")] * 2
    with pytest.raises(fi.InputError, match=rf"^{scheme}://box/records: .*403 Forbidden$"):
        fi.analyze(f"{scheme}://box/records", storage_options=options[scheme] | for_polars)
    assert not s3.faults


@pytest.mark.skipif(int(pl.__version__[0]) < 2, reason="polars' own retries cannot be turned off")
@pytest.mark.parametrize("request_", ["list-type", "GET .*cell_001.parquet", "PUT .*curves"])
def test_passing_errors_are_retried(request_, s3, folder, monkeypatch):
    monkeypatch.setattr(remote, "_RETRY_DELAYS_S", (0.0,) * 4)
    a.file_per_cell(a.fleet(2), folder)
    url = s3.upload(folder)
    s3.faults += [(request_, "503 Slow Down")] * 4
    options = s3.options | {"max_retries": 0}
    results = fi.analyze_archive(url, f"{s3.url}/results", storage_options=options)
    assert not s3.faults
    a.assert_same(results, fi.analyze(folder))


def test_no_secret_is_stored_or_shown(s3, folder, out, capfd):
    a.file_per_cell(a.fleet(2), folder)
    url = s3.upload(folder)
    signed = s3.signed("records/cell_000.parquet")
    s3.faults += [("(GET|HEAD) .*cell_001.parquet", "403 Forbidden")] * 50
    sources = [f"{url}/cell_001.parquet", signed, signed.replace("cell_000", "cell_404")]
    results = fi.analyze_archive(sources, out, storage_options=s3.options)
    assert results.run["counts"]["unreadable_files"] == 2
    assert results.segments.collect()["cell"].unique().to_list() == ["cell_000"]
    texts = [path.read_text() for path in out.rglob("*.json")]
    texts += [results.problems.collect().write_csv(), *capfd.readouterr()]
    for secret in (
        s3.options["aws_access_key_id"],
        s3.options["aws_secret_access_key"],
        "Signature",
    ):
        assert secret not in "".join(texts)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://me:word@host/a.csv?sig=1&b=2: gone", "https://host/a.csv: gone"),
        ("GET 'az://box/a?sv=2020&sig=x%3D' failed", "GET 'az://box/a' failed"),
        ("s3://box/day-?.parquet", "s3://box/day-?.parquet"),
        ("abfss://box@account/a", "abfss://box@account/a"),
        ("the token hunter22 is stale in eu-west-1", "the token *** is stale in eu-west-1"),
    ],
)
def test_without_secrets(text, shown):
    assert urls.without_secrets(text, {"token": "hunter22", "region": "eu-west-1"}) == shown


def test_report_on_a_signed_link_does_not_show_it(s3, folder, tmp_path, run):
    a.file_per_cell(a.fleet(1), folder)
    s3.upload(folder)
    link = s3.signed("records/cell_000.parquet")
    assert run(f"report {link} --out {tmp_path / 'a.html'}")[0] == 0
    assert "Signature" not in (tmp_path / "a.html").read_text("utf-8")
