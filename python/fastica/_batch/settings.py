"""What an analysis is asked to do."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

from fastica._util.arguments import whole
from fastica._util.fork import require_polars_threads
from fastica.errors import InputError
from fastica.methods import Method, Peaks, as_method, as_peak_rule
from fastica.packs import Pack
from fastica.read import ReadOptions


@dataclass(frozen=True)
class Settings:
    """The arguments of an analysis. Results depend on none but those in `recorded`."""

    method: Method
    thermal: bool
    correct_current: bool
    pack: Pack | None
    read: ReadOptions
    threads: int | None
    storage_options: dict[str, Any] | None = field(repr=False)
    peaks: Peaks | None = None

    @classmethod
    def checked(
        cls,
        method: Method | str | None,
        thermal: bool,
        correct_current: bool,
        pack: Pack | None,
        threads: int | None,
        storage_options: dict[str, Any] | None,
        peaks: Peaks | None = None,
        **read_options: Any,
    ) -> "Settings":
        """Build the settings from a public function's arguments, or say which is wrong."""
        require_polars_threads()
        known = [option.name for option in dataclasses.fields(ReadOptions)]
        if unknown := [name for name in read_options if name not in known]:
            raise InputError(f"there is no option {unknown[0]!r}; reading takes {', '.join(known)}")
        if not isinstance(pack, Pack | None):
            raise InputError(f"pack must be a fastica.Pack, got {pack!r}")
        threads = None if threads is None else whole("threads", threads, least=1)
        read = ReadOptions(**read_options)
        return cls(
            as_method(method),
            bool(thermal),
            bool(correct_current),
            pack,
            read,
            threads,
            storage_options,
            as_peak_rule(peaks),
        )

    def recorded(self) -> dict[str, Any]:
        """Return the settings that decide the results, as plain values."""
        return {
            "method": self.method._settings(),
            "thermal": self.thermal,
            "correct_current": self.correct_current,
            "pack": self.pack and dataclasses.asdict(self.pack),
            "read": dataclasses.asdict(self.read),
            # Left out by default, so that folders without this key have equal settings.
            **({"peaks": dataclasses.asdict(self.peaks)} if self.peaks else {}),
        }
