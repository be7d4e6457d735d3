"""Draw curves.png, the picture in the README: ``python docs/make_picture.py``."""

from pathlib import Path

from matplotlib.figure import Figure

import fastica as fi

figure = Figure(figsize=(10, 3.9), layout="constrained")
cells = {"nmc": (3.2, 4.25), "lfp": (3.15, 3.42)}
for ax, (chemistry, volts) in zip(figure.subplots(1, 2), cells.items(), strict=True):
    life = fi.simulate.fleet(cells=1, cycles=1001, chemistry=chemistry, samples=7200)
    fi.analyze(life.records).plot(ax, most=11, colorbar=chemistry == "lfp")
    ax.set_title(f"A simulated {chemistry.upper()} cell, logged to 1 mV", loc="left")
    ax.set_xlim(volts)
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_name("curves.png"), dpi=110, metadata={"Software": None})
