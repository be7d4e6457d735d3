"""Running one stage of a pipeline ahead of the next."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def prefetch(items: Iterable[T]) -> Generator[T, None, None]:
    """Yield the items, while a thread makes the next one. Closing this lets the thread end."""
    made: queue.SimpleQueue[tuple[T] | BaseException | None] = queue.SimpleQueue()
    wanted: queue.SimpleQueue[bool] = queue.SimpleQueue()

    def make() -> None:
        try:
            for item in items:
                made.put((item,))
                del item
                if not wanted.get():
                    return
            made.put(None)
        except BaseException as error:
            made.put(error)

    # A daemon, so that Ctrl-C need not wait for a slow read.
    threading.Thread(target=make, name="fastica-prefetch", daemon=True).start()
    try:
        while (outcome := made.get()) is not None:
            if isinstance(outcome, BaseException):
                raise outcome
            wanted.put(True)
            yield outcome[0]
    finally:
        wanted.put(False)


def in_parallel(calls: Iterable[Callable[[], T]], threads: int) -> Iterator[T]:
    """Yield the results of the calls in order, and run up to ``threads`` of them at a time."""
    if threads == 1:
        yield from (call() for call in calls)
        return
    with ThreadPoolExecutor(threads, "fastica-parallel") as pool:
        running: deque[Future[T]] = deque()
        for call in calls:
            running.append(pool.submit(call))
            if len(running) >= threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
