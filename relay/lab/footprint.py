"""What the daemon's processes hold over a long run, and whether that grows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

Footprint = Mapping[str, float]


def footprint(protection_pid: int, station_pid: int | None = None) -> Footprint:
    """Memory that the two share counts twice. A process that has just ended counts as nothing."""
    protection, station = _held(protection_pid), _held(station_pid)
    rss_mb, open_files, threads = (one + other for one, other in zip(protection, station, strict=True))
    return {
        "rss_mb": rss_mb,
        "protection_mb": protection[0],
        "station_mb": station[0],
        "open_files": open_files,
        "threads": threads,
    }


def _held(pid: int | None) -> tuple[float, int, int]:
    with suppress(OSError, IndexError):
        process = Path(f"/proc/{pid}")
        rss_kb = int((process / "status").read_text().split("VmRSS:")[1].split()[0])
        open_files, threads = (len(list((process / folder).iterdir())) for folder in ("fd", "task"))
        return rss_kb * 1024 / 1e6, open_files, threads
    return 0, 0, 0


def trends(footprints: Sequence[Footprint]) -> dict[str, object]:
    """The median of each quarter, and what the last has gained on the second. In the first, caches fill."""
    quarters = {name: _by_quarter([each[name] for each in footprints]) for name in footprints[0]}
    growth = {name: round(by[3] - by[1], 1) if len(by) == 4 else None for name, by in quarters.items()}
    return {f"{name}_by_quarter": by for name, by in quarters.items()} | {
        "growth_after_first_quarter": growth
    }


def _by_quarter(values: list[float]) -> list[float]:
    return [round(float(np.median(part)), 1) for part in np.array_split(values, min(4, len(values)))]
