"""The Rust stream, under the names of its cells."""

from collections.abc import Container

from fastica import _core
from fastica._batch.chunks import Chunk
from fastica._batch.settings import Settings
from fastica._batch.tables import Found


class Engine:
    """An analysis in progress. It takes rows in batches of any size, with the same results."""

    def __init__(self, settings: Settings) -> None:
        recipe = settings.method._recipe(settings.correct_current, settings.peaks)
        self._stream = _core.Stream(recipe, settings.thermal, settings.threads)
        self._numbers: dict[str, int] = {}
        self._issued = 0

    def waiting_rows(self) -> int:
        """Count the rows that are held until their cycle is complete."""
        return self._stream.waiting_rows()

    def push(self, chunks: list[Chunk], wanted: Container[str], ended: list[str]) -> Found:
        """Take the next rows of the ``wanted`` cells, and return the segments that they complete.

        The last cycle of a cell waits for more rows until the cell is among ``ended``.
        """
        names: dict[int, str] = {}
        fed = []
        for chunk in chunks:
            numbers = [self._number(c, names) if c in wanted else None for c in chunk.cells]
            runs = list(zip(numbers, chunk.lengths, strict=True))
            fed.append((chunk.measured, chunk.cycles, runs))
        batch = self._stream.push(fed, [self._number(cell, names) for cell in ended])
        for cell in ended:
            del self._numbers[cell]
        return Found(batch, names)

    def _number(self, cell: str, names: dict[int, str]) -> int:
        """Return the number that the stream knows a cell by, and add it to ``names``."""
        if cell not in self._numbers:
            self._numbers[cell] = self._issued
            self._issued += 1
        names[self._numbers[cell]] = cell
        return self._numbers[cell]
