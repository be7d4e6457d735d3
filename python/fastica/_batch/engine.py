"""The Rust stream, under the names of its cells."""

from base64 import b64decode, b64encode
from collections.abc import Container
from typing import Any

from fastica import _core
from fastica._batch.chunks import Chunk
from fastica._batch.manifest import Snapshot
from fastica._batch.settings import Settings
from fastica._batch.tables import RawResults


class Engine:
    """An analysis in progress. It takes rows in batches of any size, with the same results.

    The log of a pack has several *members*, each of which is a cell of its own to the stream.
    """

    def __init__(self, settings: Settings, *, snapshots: bool) -> None:
        recipe = settings.method._recipe(settings.correct_current, settings.peaks)
        self._stream = _core.Stream(recipe, settings.thermal, settings.threads, snapshots)
        self._numbers: dict[str, dict[str, int]] = {}
        self._resumed: dict[str, list[Snapshot]] = {}
        self._issued = 0

    def waiting_rows(self) -> int:
        """Count the rows that are held until their cycle is complete."""
        return self._stream.waiting_rows()

    def resume(self, log: str, snapshots: list[Snapshot]) -> None:
        """Have a log go on from the last of its snapshots, when its first rows arrive."""
        self._resumed[log] = snapshots

    def members(self, log: str) -> list[str]:
        """Return what follows the log's name in the name of each of its cells."""
        return list(self._numbers.get(log, ()))

    def push(
        self, chunks: list[Chunk], wanted: Container[str], ended: list[str]
    ) -> tuple[RawResults, dict[str, list[str]], dict[str, list[Snapshot]]]:
        """Take the next rows of the ``wanted`` logs, and return the segments that they complete.

        The last cycle of a log waits for more rows until the log is among ``ended``. Then its
        members and its snapshots are returned too.
        """
        names: dict[int, str] = {}
        fed = []
        for chunk in chunks:
            runs = []
            for log, length in zip(chunk.cells, chunk.lengths, strict=True):
                number = None
                if log is not None and log in wanted:
                    number = self._number(log, chunk.member)
                    names[number] = log + chunk.member
                runs.append((number, length))
            fed.append((chunk.measured, chunk.cycles, runs))
        numbers = {log: self._numbers.pop(log, {}) for log in ended}
        last = {k: log + member for log in ended for member, k in numbers[log].items()}
        batch = self._stream.push(fed, list(last))
        taken = dict(batch.snapshots())
        snapshots = {log: _shared(numbers[log], taken) for log in ended if taken}
        self._resumed = {log: kept for log, kept in self._resumed.items() if log not in numbers}
        return (
            RawResults(batch, names | last),
            {log: list(numbers[log]) for log in ended},
            snapshots,
        )

    def _number(self, log: str, member: str) -> int:
        """Return the number by which the stream knows a cell."""
        members = self._numbers.setdefault(log, {})
        if member not in members:
            members[member] = self._issued
            self._issued += 1
            snapshots = self._resumed.get(log, [])
            if states := [
                b64decode(one.states[member]) for one in snapshots if member in one.states
            ]:
                self._stream.resume(members[member], states)
        return members[member]


def _shared(numbers: dict[str, int], taken: dict[int, list[tuple[Any, ...]]]) -> list[Snapshot]:
    """Return the snapshots that all members of a log have at the same row."""
    by_start: dict[tuple[int, tuple[int, float]], Snapshot] = {}
    for member, number in numbers.items():
        for row, segments, position, horizon, state in taken.get(number, ()):
            one = by_start.setdefault((row, position), Snapshot(row, {}, position, horizon, {}))
            one.segments[member], one.states[member] = segments, b64encode(state).decode()
            by_start[row, position] = one._replace(horizon=max(horizon, one.horizon))
    return [one for one in by_start.values() if len(one.states) == len(numbers)]
