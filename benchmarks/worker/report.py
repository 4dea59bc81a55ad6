"""From the parts' results to the report, its targets and its tables."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import NamedTuple

from benchmarks.worker.parts import CONTENDERS

_RELATIONS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}
_SIZED_RATES = (10_000, 100_000, 1_000_000, 10_000_000)
_HEADROOM = 0.5


class Target(NamedTuple):
    what: str
    figure: Callable[[dict], float | None]
    """Of the results by part."""
    form: str
    relation: str = ""
    """Empty for a figure that is only reported."""
    bound: float = math.nan


def _of(part: str, key: str) -> Callable[[dict], float]:
    return lambda parts: parts[part][key]


def _ratio(part: str, other: str) -> Callable[[dict], float]:
    return lambda parts: parts[part]["rate"] / parts[other]["rate"]


def _changelog_share(parts: dict) -> float:
    return parts["auto"]["changelog_bytes_per_second"] / parts["auto"]["input_bytes_per_second"]


_COUNT, _TIMES, _SHARE, _MB, _SECONDS, _MS = (
    "{:,.0f}",
    "{:.2f}×",
    "{:.1%}",
    "{:,.0f} MB",
    "{:.2f} s",
    "{:.0f} ms",
)
TARGETS = (
    Target("Readings per CPU-second", _of("tocsin", "rate"), _COUNT, "at least", 60_000),
    Target("Peak memory", _of("tocsin", "peak_mb"), _MB, "under", 600),
    Target("Against `quix`", _ratio("tocsin", "quix"), _TIMES, "at least", 4),
    Target("Against `faust`", _ratio("tocsin", "faust"), _TIMES, "at least", 50),
    Target("Against `kafka-streams`", _ratio("tocsin", "kafka-streams"), _TIMES, "at least", 1),
    Target("Against `ceiling`", _ratio("tocsin", "ceiling"), _TIMES, "at least", 0.5),
    Target("100 readings a message: per CPU-second", _of("batched", "rate"), _COUNT, "at least", 1e6),
    Target(
        "100,000 series: share of the rate at 1,000", _ratio("many-series", "tocsin"), _SHARE, "at least", 0.6
    ),
    Target("100,000 series: peak memory", _of("many-series", "peak_mb"), _MB),
    Target("A million series, 100 a message: per CPU-second", _of("million-series", "rate"), _COUNT),
    Target("A million series: peak memory", _of("million-series", "peak_mb"), _MB, "under", 2000),
    Target(
        "A million series: late growth of memory",
        _of("million-series", "memory_growth"),
        _SHARE,
        "under",
        0.05,
    ),
    Target("`auto` at 30,000 a second: share of one core", _of("auto", "core_share"), _SHARE, "under", 1),
    Target("`auto`: furthest behind the feed", _of("auto", "worst_backlog_seconds"), _SECONDS, "under", 2),
    Target("`auto`: changelog bytes a second", _of("auto", "changelog_bytes_per_second"), _COUNT),
    Target("`auto`: changelog bytes against input bytes", _changelog_share, _SHARE, "under", 1),
    Target("`auto`: peak memory", _of("auto", "peak_mb"), _MB),
    Target("Delay at 20,000 a second: median", _of("delay", "p50_ms"), _MS),
    Target("Delay at 20,000 a second: 99th percentile", _of("delay", "p99_ms"), _MS, "under", 250),
    Target("Delay at 20,000 a second: the feed's own worst lag", _of("delay", "worst_feed_lag_ms"), _MS),
    Target("Share of a core at 20,000 a second", _of("delay", "core_share"), _SHARE),
    Target("Share of a core when idle", _of("idle", "core_share"), _SHARE, "under", 0.03),
    Target(
        "Two workers: CPU per reading against one", _ratio("tocsin", "two-workers"), _TIMES, "at most", 1.15
    ),
    Target("Time to ready", _of("start", "ready_seconds"), _SECONDS, "at most", 5),
    Target("`tocsin --help`", _of("start", "help_seconds"), _SECONDS, "at most", 0.5),
)


def median_round(rounds: list[dict]) -> dict:
    """The round with the median rate (the slower of two), and the rates of all."""
    rates = [result["rate"] for result in rounds]
    return sorted(rounds, key=lambda result: result["rate"])[(len(rounds) - 1) // 2] | {"rates": rates}


def judge(parts: dict) -> list[dict]:
    """The targets whose parts were run."""
    rows = []
    for target in TARGETS:
        try:
            figure = target.figure(parts)
        except KeyError:
            continue
        if figure is not None:
            row = {"what": target.what, "figure": figure, "text": target.form.format(figure)}
            if target.relation:
                row["target"] = f"{target.relation} {target.form.format(target.bound)}"
                row["met"] = _RELATIONS[target.relation](figure, target.bound)
            rows.append(row)
    return rows


def tables(report: dict) -> dict[str, str]:
    """Markdown by name, for the parts that were run."""
    parts, verdicts = report["parts"], {True: "met", False: "MISSED", None: ""}
    contenders = {name: parts[name] for name in CONTENDERS if name in parts}
    profiled = [name for name in ("tocsin", "batched", "many-series", "auto", "idle") if name in parts]
    found = {
        "hardware": f"Measured on {report['hardware']}, on {report['date']}.",
        "contenders": _table(
            ("Contender", "Readings per CPU-second", "Each round", "Readings", "Alarms compared"),
            (
                (
                    f"`{name}`",
                    _rounded(result["rate"]),
                    " / ".join(map(_rounded, result["rates"])),
                    f"{result['readings']:,}",
                    f"{result['alarms']:,}" if "alarms" in result else "",
                )
                for name, result in contenders.items()
            ),
        ),
        "targets": _table(
            ("Figure", "Measured", "Target", "Verdict"),
            ((r["what"], r["text"], r.get("target", ""), verdicts[r.get("met")]) for r in report["targets"]),
        ),
        "threads": _table(
            ("Part", "Main thread", "Other Python threads", "librdkafka", "RocksDB"),
            ((f"`{name}`", *_thread_shares(parts[name]["thread_seconds"])) for name in profiled),
        ),
        "sizing": _sizing(parts),
        "formats": _table(
            ("Format", "1 reading a message", "100 a message"),
            ((f"`{name}`", *map(_rounded, r.values())) for name, r in parts.get("formats", {}).items()),
        ),
        "library": _table(
            ("Detector", "Readings per CPU-second", "Bytes per series"),
            ((f"`{k}`", _rounded(r["rate"]), f"{r['bytes']:,}") for k, r in parts.get("library", {}).items()),
        ),
    }
    return {name: text for name, text in found.items() if text}


def rewrite(page: str, sections: dict[str, str]) -> str:
    """Replace what stands between `<!-- NAME -->` and `<!-- /NAME -->`."""
    for name, text in sections.items():
        opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
        before, _, rest = page.partition(opening)
        if closing not in rest:
            raise ValueError(f"the page lacks {opening} or {closing}")
        page = f"{before}{opening}\n{text}\n{closing}{rest.partition(closing)[2]}"
    return page


def _sizing(parts: dict) -> str:
    loads = {
        "`pewma`, 1 a message": "tocsin",
        "`pewma`, 100 a message": "batched",
        "`auto`, 1 a message": "auto",
    }
    rates = {title: parts[part]["rate"] for title, part in loads.items() if part in parts}
    return _table(
        ("Workers needed (extrapolated)", *(f"{wanted:,} a second" for wanted in _SIZED_RATES)),
        (
            (title, *(str(math.ceil(wanted / (rate * _HEADROOM))) for wanted in _SIZED_RATES))
            for title, rate in rates.items()
        ),
    )


def _thread_shares(seconds: dict[str, float]) -> list[str]:
    main, kafka, rocksdb = (
        sum(spent for name, spent in seconds.items() if name.startswith(prefix))
        for prefix in ("main", "rdk:", "rocksdb")
    )
    total = sum(seconds.values())
    return [
        f"{spent / (total or 1):.0%}" for spent in (main, abs(total - main - kafka - rocksdb), kafka, rocksdb)
    ]


def _rounded(rate: float) -> str:
    return f"{float(f'{rate:.3g}'):,.0f}"


def _table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    """Padded, so that it reads in a terminal too. Empty if there are no rows."""
    if not (rows := list(rows)):
        return ""
    first, *others = (max(map(len, column)) for column in zip(titles, *rows, strict=True))
    rule = ("-" * first, *("-" * (width - 1) + ":" for width in others))
    lines = ([head.ljust(first), *map(str.rjust, rest, others)] for head, *rest in (titles, rule, *rows))
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
