"""The whole plant, put together from every worker's answer and the journal of alerts."""

import asyncio
import heapq
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

import aiohttp
from msgspec.structs import astuple

from processor.engine import iso_time
from processor.web.documents import MOST_LISTED, Matches, Measures, Overview, Series, Totals, WorkerEntry
from processor.web.journal import AlertJournal
from processor.web.local import LocalWorker, NoAnswerError, WorkerView, first_by_name
from processor.web.peer import PeerWorker
from processor.web.signing import Signer
from processor.web.tracks import from_trace, join, to_trace

_Answer = TypeVar("_Answer")
_FRESH_SECONDS = 1.0
_MOST_REJECTIONS = 20


class Aggregator:
    """Answers for the whole plant, by asking every worker."""

    session: aiohttp.ClientSession

    def __init__(
        self, name: str, worker: WorkerView, local: LocalWorker, journal: AlertJournal, signer: Signer | None
    ) -> None:
        self._signer = signer
        self._name, self._worker, self._local, self._journal = name, worker, local, journal
        self._overview: asyncio.Task[Overview] | None = None
        self._overview_expires = 0.0

    async def overview(self) -> Overview:
        """Visitors share one, so that a room full of screens costs no more than a few."""
        if self._overview is None or (self._overview.done() and time.monotonic() > self._overview_expires):
            self._overview = asyncio.create_task(self._gather_overview())
            self._overview_expires = time.monotonic() + _FRESH_SECONDS
        return await asyncio.shield(self._overview)

    async def search(self, text: str, status: str | None) -> Matches:
        answers, silent = await self._ask_all(lambda worker: worker.search(text, status))
        return Matches(
            sum(answer.total for answer in answers.values()),
            first_by_name(match for answer in answers.values() for match in answer.matches),
            _in_words(silent),
        )

    async def series(self, name: str, around: int | None) -> Series:
        partition = self._worker.partition_of(name)
        owners = (url for url, partitions in self._worker.workers().items() if partition in partitions)
        url = next(owners, self._worker.url)
        # The series may have been on another worker when its alarm was raised.
        elsewhere = asyncio.create_task(self._ask_all(lambda worker: worker.traces(name, around), but=url))
        try:
            series = await self._at(url).series(name, around)
        except NoAnswerError as error:
            series = Series(name, "unavailable", problems=_in_words({url: str(error)}))
        others, _ = await elsewhere
        for rule in series.rules:
            if earlier := [traces[rule.name] for traces in others.values() if rule.name in traces]:
                tracks = join({rule.name: from_trace(trace)} for trace in (*earlier, rule.readings))
                rule.readings = to_trace(tracks[rule.name], around)
            rule.open = rule.open and self._journal.explain(rule.open)
        series.alerts = self._journal.alerts_of(name)
        series.problems += filter(None, [self._journal.problem])
        return series

    async def measures(self, days: int) -> Measures:
        answers, silent = await self._ask_all(lambda worker: worker.standing())
        measures = self._journal.measures(days)
        standing = (self._journal.explain(alarm) for answer in answers.values() for alarm in answer.alarms)
        measures.standing = heapq.nsmallest(
            MOST_LISTED, standing, key=lambda alarm: (alarm.onset, alarm.series)
        )
        measures.standing_total = sum(answer.total for answer in answers.values())
        measures.problems += _in_words(silent)
        return measures

    async def _gather_overview(self) -> Overview:
        shares, silent = await self._ask_all(lambda worker: worker.share())
        problems = _in_words(silent) + self._journal.problems()
        problems += sorted({problem for share in shares.values() for problem in share.problems})
        totals = _add_up([share.totals for share in shares.values()])
        alarms = [self._journal.explain(alarm) for share in shares.values() for alarm in share.open]
        missing = set(range(self._worker.partitions)).difference(*(s.partitions for s in shares.values()))
        if missing:
            presumed = [
                a for a in self._journal.uncleared() if self._worker.partition_of(a.series) in missing
            ]
            alarms += presumed
            totals.open_alarms += len(presumed)
            problems.append(
                f"no worker reports on {len(missing)} of {self._worker.partitions} partitions: their open "
                "alarms are taken from the alerts topic, and the other figures leave them out"
            )
        assigned = self._worker.workers()
        workers = [WorkerEntry(url, share.partitions, None) for url, share in shares.items()]
        workers += [WorkerEntry(url, sorted(assigned.get(url, ())), why) for url, why in silent.items()]
        rejections = (rejection for share in shares.values() for rejection in share.rejections)
        rate, noisiest = self._journal.activity()
        return Overview(
            name=self._name,
            time=iso_time(int(1000 * time.time())),
            problems=problems,
            totals=totals,
            open=heapq.nlargest(
                MOST_LISTED, alarms, key=lambda alarm: (alarm.time, alarm.series, alarm.rule)
            ),
            cleared=self._journal.cleared(),
            rate=rate,
            noisiest=noisiest,
            rejections=heapq.nlargest(_MOST_REJECTIONS, rejections, key=lambda rejection: rejection.time),
            workers=sorted(workers, key=lambda entry: entry.url),
        )

    async def _ask_all(
        self, ask: Callable[[LocalWorker | PeerWorker], Awaitable[_Answer]], but: str = ""
    ) -> tuple[dict[str, _Answer], dict[str, str]]:
        """By URL: the answers, and why the other workers gave none."""
        answers: dict[str, _Answer] = {}
        silent: dict[str, str] = {}

        async def note(url: str) -> None:
            try:
                answers[url] = await ask(self._at(url))
            except NoAnswerError as error:
                silent[url] = str(error)

        await asyncio.gather(*map(note, {self._worker.url, *self._worker.workers()} - {but}))
        return answers, silent

    def _at(self, url: str) -> LocalWorker | PeerWorker:
        return self._local if url == self._worker.url else PeerWorker(self.session, url, self._signer)


def _in_words(silent: dict[str, str]) -> list[str]:
    return [f"the worker at {url} {why}" for url, why in sorted(silent.items())]


def _add_up(parts: list[Totals]) -> Totals:
    totals = Totals(*map(sum, zip(*map(astuple, parts), strict=True)))
    totals.lag_seconds = max((part.lag_seconds for part in parts), default=0.0)
    totals.readings_per_second = round(totals.readings_per_second, 1)
    return totals
