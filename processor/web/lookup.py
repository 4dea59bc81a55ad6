"""What a worker's engines know of one series or asset. Call it on the worker's loop."""

from collections.abc import Iterator, Sequence

from processor.engine import Engine, OpenAlarm, Progress, iso_time
from processor.web.documents import Alarm, Asset, Condition, RuleEntry, Series, Status

_REFUSED = Condition(
    "refused",
    "its worker has no room for more series, so its readings are dropped; "
    "add a worker, or see worker.max_series",
)
_LATE = Condition(
    "late", "its latest reading was older than one before it, and late readings change no alarm"
)
_BAD_QUALITY = Condition(
    "bad_quality", "its latest reading was of bad quality, and such readings are not judged"
)


def look_up_series(own: Engine | None, of_asset: Engine | None, name: str, asset: str | None) -> Series:
    """From the engines of the series' partition and of its asset's, as far as this worker has them."""
    series = Series(name, "unknown")
    for engine in filter(None, dict.fromkeys((own, of_asset))):
        if (steps := engine.progress(name)) is not None:
            series.rules += _rules(engine, name, steps)
            series.conditions += _conditions(steps)
            series.status = status_of(series.rules)
    if own and (arrivals := own.condition(name)):
        series.late_readings, series.duplicate_readings = arrivals.late, arrivals.duplicates
        series.conditions += [_LATE] * arrivals.behind + [_BAD_QUALITY] * arrivals.bad_quality
    elif own:
        series.is_asset = own.sensors(name) is not None
        series.conditions += [_REFUSED] * own.was_refused(name)
    if asset and of_asset and name in (of_asset.sensors(asset) or ()):
        series.asset_rules = [step.rule.name for step in of_asset.progress(asset) or ()]
    return series


def look_up_asset(engine: Engine, name: str) -> Asset:
    sensors = engine.sensors(name)
    if sensors is None or not (steps := engine.progress(name)):
        return Asset(name, "unknown")
    rules = _rules(engine, name, steps)
    return Asset(name, status_of(rules), rules, list(_conditions(steps)), sorted(sensors))


def status_of(rules: Sequence[RuleEntry]) -> Status:
    if not rules:
        return "unwatched"
    return "warming" if any(rule.seen < rule.warmup for rule in rules) else "ready"


def alarm_document(alarm: OpenAlarm) -> Alarm:
    return Alarm(alarm.series, alarm.rule, alarm.severity, iso_time(alarm.onset_ms), iso_time(alarm.time_ms))


def _rules(engine: Engine, name: str, steps: Sequence[Progress]) -> list[RuleEntry]:
    alarms = {alarm.rule: alarm_document(alarm) for alarm in engine.open_alarms(1, name)[1]}
    return [
        RuleEntry(
            name=step.rule.name,
            detector=step.rule.detector.as_written(),
            severity=step.rule.severity,
            seen=step.seen,
            warmup=step.armed_after,
            open=alarms.get(step.rule.name),
            conclusions=step.conclusions,
            stopped=step.stopped,
        )
        for step in steps
    ]


def _conditions(steps: Sequence[Progress]) -> Iterator[Condition]:
    for step in steps:
        rule = step.rule
        if step.stopped and rule.only_when:
            yield Condition(
                "stopped",
                f"rule {rule.name} neither alarms nor learns, because {rule.only_when.series} "
                "says that the machine is off, or it has only just started",
            )
        elif step.seen < step.armed_after:
            yield Condition(
                "warming", f"rule {rule.name} is still learning what is normal, and cannot alarm yet"
            )
