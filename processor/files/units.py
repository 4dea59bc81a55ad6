"""Numbers with a unit in their cell, as dashboards export them."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from processor.files.text import as_western

_CELL = re.compile(r"\s*([-+−]?[\d.,'’ \xa0]*\d(?:[eE][-+]?\d+)?)(\s*)([^\d\s.,+-]\S{0,11})\s*")
_POWERS = {
    "": 0,
    "n": -9,
    "µ": -6,
    "μ": -6,
    "u": -6,
    "m": -3,
    "c": -2,
    "h": 2,
    "k": 3,
    "M": 6,
    "G": 9,
    "T": 12,
}
_PREFIXED = "W Wh VA VAr VAR var V A Ah Hz Pa bar barg g m l L s J N Nm Ω ohm S B b m³ m3 m²"
_PLAIN = """
    rpm RPM psi PSI psig psia inHg mmHg inH2O mmH2O atm ppm ppb pH NTU K C F ° ℃ ℉ deg degC degF %H %RH
    dB dBm dBA lx lux t lb lbs in ft km gal gpm GPM cfm CFM lpm mph Nm³ Nm3 hp BTU pcs
"""
_SCALES = {
    **{prefix + unit: (unit, 10.0**power) for unit in _PREFIXED.split() for prefix, power in _POWERS.items()},
    **{prefix + "iB": ("B", 1024.0**power) for power, prefix in enumerate("KMGT", 1)},
    **{unit: (unit, 1.0) for unit in _PLAIN.split()},
    **{
        "min": ("s", 60.0),
        "mins": ("s", 60.0),
        "h": ("s", 3600.0),
        "hour": ("s", 3600.0),
        "hours": ("s", 3600.0),
    },
}


@lru_cache(maxsize=4096)
def _split(cell: str) -> tuple[str, str, float] | None:
    """The number's text, the base unit, and how many of those the cell's unit is."""
    if len(cell) > 60 or not (found := _CELL.fullmatch(as_western(cell))):
        return None
    number, space, unit = found.groups()
    above, slash, below = unit.partition("/")
    # 1A and 2B are more often names than currents and sizes.
    if above not in _SCALES or (len(unit) == 1 and not space and number.isdecimal()):
        return None
    base, scale = _SCALES[above]
    return number, base + slash + below, scale


def without_unit(cell: str) -> str:
    parts = _split(cell) if (cell and not cell[-1].isdecimal()) or "m3" in cell else None
    return parts[0] if parts else cell


class Units:
    """Keeps each series in the unit of its first cell, since 950 W may be followed by 1.2 kW."""

    def __init__(self, read_numbers: Callable[[Sequence[str]], NDArray[np.float64]]) -> None:
        self._read_numbers = read_numbers
        self._first: dict[tuple[int, str], tuple[str, float]] = {}

    def fill(
        self,
        values: NDArray[np.float64],
        cells: Sequence[str],
        column: int,
        names: list[str],
        rows: NDArray[np.int64],
    ) -> None:
        """Fill a column's gaps whose cells have a unit. One that cannot be converted stays a gap."""
        gaps = np.flatnonzero(np.isnan(values)).tolist()
        split = {cell: parts for cell in set(map(cells.__getitem__, gaps)) if (parts := _split(cell))}
        if not (gaps := [row for row in gaps if cells[row] in split] if split else []):
            return
        numbers = self._read_numbers([split[cells[row]][0] for row in gaps]).tolist()
        for row, number in zip(gaps, numbers, strict=True):
            _, base, scale = split[cells[row]]
            first_base, first_scale = self._first.setdefault((column, names[rows[row]]), (base, scale))
            if base == first_base:
                values[row] = (
                    number if scale == first_scale else float(f"{number * scale / first_scale:.15g}")
                )
        values[np.isinf(values)] = np.nan
