"""`tocsin replay`: the worker's engine on a file."""

import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal

import numpy as np

from processor.cli import discard_output
from processor.cli.options import FileFlags, InputFile, Params
from processor.cli.output import print_alert
from processor.cli.rules import rules_from
from processor.config import Rule
from processor.engine import Alert, Disposition, Engine, Outcome, SeriesQuota, SourceInfo
from processor.errors import UserError
from processor.files.labelled import WindowsFile
from processor.files.reader import AUTOMATIC, read_chunks
from processor.readings import Readings
from processor.reports.charts import Charts
from processor.reports.page import write_report
from processor.reports.scores import ScoreFile
from processor.reports.writer import check_outputs, whole_file
from processor.text import counted, listed, quoted


def replay(
    file: InputFile,
    /,
    *,
    config: Path | None = None,
    detector: str | None = None,
    param: Params = (),
    debounce: str | None = None,
    late: Literal["ignore", "score"] = "ignore",
    json: bool = False,
    scores: Path | None = None,
    report: Path | None = None,
    labels: Path | None = None,
    reading: FileFlags = AUTOMATIC,
) -> None:
    """Try rules on a file, without Kafka.

    The alerts are those that the worker would publish.

    Parameters
    ----------
    config
        Take the rules from this configuration.
    detector
        Or watch every series with this type of detector. By default, `auto`.
    debounce
        After an alert, drop flags for this long (5m) or for this many readings (300).
    late
        Whether duplicates, and readings older than their series' newest, are ignored or scored in file order.
    json
        Print one alert a line, as published.
    scores
        Write every reading's score and band to this CSV file.
    report
        Write an interactive page of each series and its alarms to this HTML file.
    labels
        Shade these windows in the report: a JSON list of start and end times, or NAB's combined_windows.json.
    """
    if labels and not report:
        raise UserError("--labels are shown in the report; add --report OUT.html")
    check_outputs([scores, report], [file, config, labels])
    settings = rules_from(config, detector, param, debounce)
    windows = WindowsFile(labels, reading.timezone).periods(file) if labels else []
    if windows is None:
        raise UserError(f"{labels}: no key matches the end of the path {quoted(str(file))}")
    engine = Engine(
        settings.rules,
        quota=SeriesQuota(settings.worker.max_series),
        assets=settings.assets,
        bad_quality_after=settings.alerts.bad_quality_after,
    )
    sources = [
        SourceInfo(as_arrived=late == "score" or {source.late for source in settings.sources} == {"score"})
    ]
    tally, charts = _Tally(settings.rules), Charts()

    def publish(alerts: list[Alert], at_end: bool = False) -> None:
        tally.alarms += sum(alert.state == "raised" for alert in alerts)
        _print(alerts, json, must_finish=bool(scores or report))
        if report:
            charts.add_alerts(alerts, after_last_reading=at_end)

    with ExitStack() as outputs:
        page = outputs.enter_context(whole_file(report)) if report else None
        with ExitStack() as reading_on:
            score_file = ScoreFile(reading_on.enter_context(whole_file(scores))) if scores else None
            for chunk in reading_on.enter_context(closing(read_chunks(file, reading))):
                readings = chunk.readings
                outcome = engine.process(readings, sources=sources)
                if outcome.refused:
                    raise UserError(
                        f"{file}: more series than worker.max_series ({settings.worker.max_series:,}); "
                        "check --series-column"
                    )
                tally.add(readings, outcome)
                if score_file:
                    score_file.add(outcome.judged)
                for judged in outcome.judged if page else ():
                    labelled = chunk.labels if judged.inputs is not None else None
                    marked = None if labelled is None else labelled[chunk.present][judged.inputs]
                    charts.add_verdicts(judged, marked)
                publish(outcome.alerts)
            publish(engine.finish(), at_end=True)
        summary, warnings = tally.summary(), tally.warnings()
        if page:
            title = "Standard input" if str(file) == "-" else file.name
            write_report(page, title, charts.sections(windows), summary=summary, notes=warnings)
    print(*warnings, summary, sep="\n", file=sys.stderr)


def _print(alerts: list[Alert], as_json: bool, must_finish: bool) -> None:
    try:
        for alert in alerts:
            print_alert(alert, as_json=as_json)
        sys.stdout.flush()
    except BrokenPipeError:
        if not must_finish:
            raise
        # `| head` has seen enough, but the files are still wanted.
        discard_output()


class _Tally:
    """What to say at the end, above all why a quiet replay may mean nothing."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.alarms = 0
        self._rules = rules
        self._readings = Counter[str]()
        self._debounced = self._late = self._duplicates = self._out_of_order = 0

    def add(self, readings: Readings, outcome: Outcome) -> None:
        self._readings.update(dict(zip(readings.names, np.bincount(readings.series).tolist(), strict=True)))
        self._debounced += outcome.count(Disposition.DEBOUNCED).total()
        self._out_of_order += outcome.out_of_order
        self._late += outcome.late - outcome.released
        self._duplicates += outcome.duplicates

    def summary(self) -> str:
        debounced = f", {counted(self._debounced, 'flag')} debounced" if self._debounced else ""
        amount = f"{counted(self._readings.total(), 'reading')} in {len(self._readings):,} series"
        return f"{amount}: {counted(self.alarms, 'alarm')}{debounced}"

    def warnings(self) -> list[str]:
        warnings, unmatched = [], dict(self._readings)
        for rule in self._rules:
            matched = list(filter(rule.matches, self._readings))
            for series in matched:
                unmatched.pop(series, None)
            needed = rule.detector.algorithm.armed_after
            if not matched:
                warnings.append(f"rule {quoted(rule.name)} matched no series")
            elif warming := [series for series in matched if self._readings[series] <= needed]:
                warnings.append(
                    f"{len(warming):,} series never left the warm-up of rule {quoted(rule.name)}, "
                    f"which takes {counted(needed, 'reading')}: {listed(warming)}"
                )
        if unmatched:
            warnings.append(f"{len(unmatched):,} series matched no rule: {listed(list(unmatched))}")
        if self._late or self._duplicates:
            kinds = ((self._late, "late reading"), (self._duplicates, "duplicate"))
            ignored = " and ".join(counted(count, kind) for count, kind in kinds if count)
            warnings.append(f"ignored {ignored}; --late score scores every reading in file order")
        elif self._out_of_order:
            warnings.append(
                f"{counted(self._out_of_order, 'reading')} went back in time; all were scored in file order"
            )
        return warnings
