"""A program written against any release keeps working: only additions pass these tests."""

import importlib
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import fastica as fi
import surface

ROOT = Path(__file__).parents[1]
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


@pytest.fixture(params=sorted(ROOT.glob("tests/fixtures/release-*")), ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture
def pickled(release):
    return pickle.loads((release / "objects.pickle").read_bytes())


def broken_calls(old, new):
    """Yield each way in which a call that suits the `old` parameters fails with the `new`."""
    old_order, new_order = ([p[0] for p in side if p[1] in POSITIONAL] for side in (old, new))
    if new_order[: len(old_order)] != old_order:
        yield f"the order {old_order} became {new_order}"
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        if name not in now:
            yield f"{name} is gone"
            continue
        new_kind, new_default = now.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} became {new_kind}"
        if default not in (None, new_default):
            yield f"the default of {name} changed from {default} to {new_default}"
    for name, (kind, default) in now.items():
        if default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


def broken_usage(old, new):
    """Tell whether an argument or a flag refuses something that it took."""
    return (
        new is None
        or new["required"] > old["required"]
        or new["repeats"] < old["repeats"]
        or new.get("takes_value") != old.get("takes_value")
        or bool(new["choices"] and not set(new["choices"]) >= set(old["choices"] or [None]))
    )


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
    ],
)
def test_only_additions_to_a_signature_pass(changed, breaks):
    old, new = map(surface.parameters, (lambda a, b=1, *, c=2: 0, changed))
    assert bool(list(broken_calls(old, new))) == breaks


def test_every_module_can_be_imported(released):
    assert all(importlib.import_module(name) for name in released["modules"])


def test_every_name_takes_the_same_arguments(released):
    now = surface.names()
    assert not released["names"].keys() - now.keys()
    broken = [
        f"{name}: {reason}"
        for name, parameters in released["names"].items()
        if parameters is not None
        for reason in broken_calls(parameters, now[name])
    ]
    assert not broken


def test_every_command_takes_the_same_flags(released):
    now = surface.commands()
    for name, old in released["commands"].items():
        new = now[name]
        assert len(new["arguments"]) >= len(old["arguments"]), name
        assert not any(map(broken_usage, old["arguments"], new["arguments"])), name
        broken = [f for f, use in old["flags"].items() if broken_usage(use, new["flags"].get(f))]
        added = [use for flag, use in new["flags"].items() if flag not in old["flags"]]
        added += new["arguments"][len(old["arguments"]) :]
        assert not broken, name
        assert not any(use["required"] for use in added), name


def test_every_table_starts_with_the_same_columns(released):
    now = surface.tables()
    for name, columns in released["tables"].items():
        assert list(now[name].items())[: len(columns)] == list(columns.items()), name


def test_every_kind_of_problem_is_still_reported_and_documented(released):
    def text_of(*patterns):
        paths = (path for pattern in patterns for path in ROOT.glob(pattern))
        return "".join(path.read_text("utf-8") for path in paths)

    in_source = re.findall(r'"(\w+)"', text_of("python/**/*.py", "rust/*/src/**/*.rs"))
    in_manual = re.findall(r"`(\w+)`", text_of("docs/**/*.md"))
    assert not released["problem_kinds"].keys() - set(in_source)
    assert not released["problem_kinds"].keys() - set(in_manual)


@pytest.mark.filterwarnings("ignore:the fit has")  # some of these settings smooth too little
def test_pickled_settings_load(pickled):
    voltage, capacity = surface.charge()
    for method, settings in pickled["methods"]:
        assert method == type(method)(**settings)
        if not isinstance(method, fi.ShapePreserving):  # its reference is another cell
            assert fi.ica(voltage, capacity, method=method).area() == pytest.approx(1.96)
    assert pickled["pack"] == fi.Pack("v*", balancing="on*", balancing_current=0.5)


def test_a_pickled_counter_counts_on(pickled):
    voltage, capacity = surface.charge()
    unbroken = fi.LeanCounter(0.004, "binomial").update(voltage, capacity).curve()
    for counted, counter in pickled["counters"].items():
        curve = counter.update(voltage[counted:], capacity[counted:]).curve()
        np.testing.assert_allclose(curve.to_polars(), unbroken.to_polars(), atol=1e-9)
    fresh = fi.LeanCounter(0.004).update(surface.noisy(voltage), capacity).curve()
    np.testing.assert_allclose(pickled["noisy counter"].curve().dqdv, fresh.dqdv, atol=1e-9)


def test_pickled_fits_load(pickled):
    for fit in pickled["kernel fits"].values():
        assert fit(0.5) == pytest.approx(0.25, abs=0.02)
