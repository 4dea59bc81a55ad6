"""What a user can say about a file. Everything left out is worked out from the file itself."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read a file.

    Parameters
    ----------
    sheet
        A workbook's sheet, by name or position from 1. By default, the first that holds data.
    encoding
        The text encoding, such as cp1251 or shift_jis.
    separator
        The character between cells, or `tab` or `space`.
    decimal
        The decimal mark.
    date_order
        The order of day, month and year in dates such as 01/02/2026.
    time_format
        A strptime pattern such as "%d.%m.%Y %H:%M", or the unit of numeric times: s, ms, us, ns or excel.
    timezone
        The zone of times that state none, such as Europe/Berlin. UTC by default.
    header_line
        The line that names the columns, counted from 1; 0 if none does.
    time_column
        The column of times, by name or position from 1; DATE+TIME for two; `none` for a reading a second.
    series_column
        The column that names each row's series; repeat it to join several with /. `none` if there is none.
    value_column
        A column to read; repeat it for several. By default, every column of numbers.
    quality_column
        The column that marks a row's readings as good or bad; `none` to ignore it.
    label_column
        The column that marks rows as anomalous; `none` to read such columns as sensors.
    no_data
        A number that stands for no reading, as in --no-data=-9999; repeat it for several.
    series_name
        The name of the file's only series. By default, that of the file.
    """

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: str | None = None
    timezone: str | None = None
    header_line: int | None = None
    time_column: str | None = None
    series_column: tuple[str, ...] = ()
    value_column: tuple[str, ...] = ()
    quality_column: str | None = None
    label_column: str | None = None
    no_data: tuple[float, ...] = ()
    series_name: str | None = None


AUTOMATIC = FileOptions()
