"""Damaged files of every format are read or refused, within a cap on memory and time.

FASTICA_FUZZ sets the number of damaged copies of each file.
"""

import bz2
import gzip
import io
import lzma
import os
import random
import subprocess
import sys
import zipfile

import h5py
import polars as pl
import pytest
import xlsxwriter
from scipy.io import savemat

from read.test_formats import CSV, CURRENT, EWE, PLAIN, TIME, VECTORS, mpr, tarred, zipped

COPIES = int(os.environ.get("FASTICA_FUZZ", "100"))
PIECES = [b"", b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"99999999", b"\n", b'"', b"-", b":"]
# Prints each file before it is read, so that the last line names one that ends the process.
READER = """
import pathlib, resource, signal, sys, warnings, fastica as fi
resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
warnings.simplefilter("ignore", fi.FasticaWarning)
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    print(path, flush=True)
    signal.alarm(10)
    try:
        fi.read(path)
    except fi.InputError:
        print("refused")
"""


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def hdf5(buffer):
    with h5py.File(buffer, "w") as file:
        for name, values in VECTORS.items():
            file.create_dataset(name, data=values, compression="gzip")


def workbook(buffer):
    with xlsxwriter.Workbook(buffer) as book:
        PLAIN.write_excel(book)


DATES = PLAIN.with_columns(pl.from_epoch(pl.col("time_s").cast(pl.Int64) + 1_714_600_000))
CURVES = "".join(f"{k},{3 + k / 99},{k},{3.1 + k / 99}\n" for k in range(90))
FILES = {
    "zip": zipped({"a.csv": CSV, "b.csv.gz": gzip.compress(CSV)}),
    "tar": gzip.decompress(tarred({"a.csv": CSV, "b.csv": CSV})),
    "bz2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "mat": written(lambda buffer: savemat(buffer, {"test": VECTORS})),
    "compressed mat": written(lambda buffer: savemat(buffer, VECTORS, do_compression=True)),
    "hdf5": written(hdf5),
    "xlsx": written(workbook),
    "mpr": mpr([TIME, EWE, CURRENT]),
    "json": PLAIN.write_json().encode(),
    "arrow stream": written(PLAIN.write_ipc_stream),
    "dates": DATES.write_csv(datetime_format="%m/%d/%Y %I:%M:%S%.3f %p").encode(),
    "decimal commas": PLAIN.write_csv(separator=";", decimal_comma=True).encode("utf-16"),
    "no header": PLAIN.write_csv(include_header=False).encode(),
    "wide": f"Capacity 1 (mAh),Voltage 1 (V),Capacity 2 (mAh),Voltage 2 (V)\n{CURVES}".encode(),
}


def damaged(content, rng):
    """Half of the changes fall near the start, where most formats describe their content."""
    if content.startswith(b"PK") and rng.random() < 0.5:  # or else a checksum would refuse it
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choice(list(files))
        return zipped(files | {name: damaged(files[name], rng)})
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(rng.choice([len(content), min(len(content), 600)]))
        piece = rng.choice([*PIECES, rng.randbytes(1), rng.randbytes(4)])
        content[start : start + rng.choice([len(piece), len(piece), 1])] = piece
    return bytes(content)


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
@pytest.mark.parametrize("name", FILES)
def test_damaged_files(name, figure, tmp_path):
    rng = random.Random(name)
    for k in range(COPIES):
        (tmp_path / str(k)).write_bytes(damaged(FILES[name], rng))
    done = subprocess.run([sys.executable, "-c", READER, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, (done.stdout.splitlines()[-1], done.stderr[-300:])
    figure(f"{done.stdout.count('refused')} of {COPIES} refused")
