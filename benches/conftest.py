"""Benchmarks race fastica against a peer in one run and report the ratio."""

import time

import pytest

RACES = []
TRIES = 2
# A call that takes longer is tried once in each turn.
LONG_CALL_S = 2.0


def best_seconds(*calls, budget_s=2.0):
    """Best time of each call. They take turns, so that a busy moment slows all alike.

    A turn has several tries. The first often pays for memory that was given back to the system
    during the other's turn, which can double the time that polars takes to read a file.
    """
    best = [float("inf")] * len(calls)
    repeats = [1] * len(calls)
    deadline = time.perf_counter() + budget_s
    turns = 0
    while turns < 3 or time.perf_counter() < deadline:
        turns += 1
        for i, call in enumerate(calls):
            for _ in range(TRIES):
                start = time.perf_counter()
                for _ in range(repeats[i]):
                    call()
                best[i] = min(best[i], (time.perf_counter() - start) / repeats[i])
                repeats[i] = max(1, int(0.005 / best[i]))
                if best[i] > LONG_CALL_S:
                    break
    return best


@pytest.fixture
def race(benchmark, request):
    """Time `ours` beside `peer` and return both answers, for the benchmark to check.

    The ratio is the peer's time over ours; `target` is the least that the project aims for.
    """

    def run(ours, peer, *, against, target=None):
        answers = benchmark.pedantic(ours, rounds=3), peer()
        our_s, peer_s = best_seconds(ours, peer)
        benchmark.extra_info.update(against=against, our_s=our_s, peer_s=peer_s, target=target)
        RACES.append((request.node.name, against, our_s, peer_s, target))
        return answers

    return run


@pytest.fixture
def figure(request):
    """Report a measurement that is not a race, such as an error or a peak of memory."""
    return lambda text: request.node.user_properties.append(("figure", text))


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("ratios and figures")
    for name, against, our_s, peer_s, target in RACES:
        ratio = peer_s / our_s
        goal = f" (target {target:.3g}×{'' if ratio >= target else ', MISSED'})" if target else ""
        times = f"{our_s * 1e3:.4g} ms against {peer_s * 1e3:.4g} ms"
        terminalreporter.line(f"{name}: {ratio:.3g}× {against}{goal}; {times}")
    for report in terminalreporter.getreports("passed"):
        for _, text in report.user_properties:
            terminalreporter.line(f"{report.head_line}: {text}")
