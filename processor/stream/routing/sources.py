"""Which source partitions there are, and how far this worker has forwarded its own."""

import time

from processor.config import Config
from processor.stream.frames import Tick, now_ms
from processor.stream.kafka.survey import Partition, Survey, TopicFacts
from processor.stream.kafka.topics import Topics

_PATTERN_SECONDS = 10.0


class Sources:
    def __init__(self, config: Config, topics: Topics, survey: Survey) -> None:
        self.facts: dict[str, TopicFacts] = {}
        """Of the source topics that exist."""
        self.next_offsets: dict[Partition, int] = {}
        """For each assigned partition, where forwarding has got to; -1 until that is known."""
        self._topics = topics
        self._survey = survey
        self._named = {source.topic for source in config.sources if source.topic}
        self._has_patterns = any(source.pattern for source in config.sources)
        self._matched: set[str] = set()
        self._retired_ids: set[str] = set()
        self._next_listing = 0.0
        self._goals: dict[Partition, tuple[int, int]] = {}

    def assign(self, committed: dict[Partition, int]) -> None:
        self.next_offsets, self._goals = committed, {}

    def go_back_to(self, firsts: dict[Partition, int]) -> bool:
        """Follow partitions whose messages start earlier than expected. True if any do, or had no offset."""
        known = self.next_offsets
        surprises = {p: first for p, first in firsts.items() if not 0 <= known.get(p, first) <= first}
        known.update(surprises)
        return bool(surprises)

    async def expired_before(self, reached: dict[Partition, int]) -> dict[Partition, int]:
        """How much of each gap is due to retention, rather than to compaction or transactions."""
        gaps = {
            p: known for p, offset in reached.items() if 0 <= (known := self.next_offsets.get(p, -1)) < offset
        }
        starts = await self._survey.offsets(gaps, end=False)
        return {p: min(start, reached[p]) - gaps[p] for p, start in starts.items() if start > gaps[p]}

    async def refresh_topics(self) -> None:
        if self._has_patterns and time.monotonic() >= self._next_listing:
            self._matched = set(filter(self._topics.source_of, await self._survey.topic_names()))
            self._next_listing = time.monotonic() + _PATTERN_SECONDS
        facts = await self._survey.describe(self._named | self._matched)
        # A late answer, or a broker that lags, must not bring a deleted topic back.
        if not any(topic.id in self._retired_ids for topic in facts.values()):
            self._retired_ids |= {
                old.id for name, old in self.facts.items() if facts.get(name, old).id != old.id
            }
            self.facts = facts

    async def refresh_ends(self) -> dict[Partition, int]:
        asked = now_ms()
        ends = await self._survey.offsets([p for p in self.next_offsets if p[0] in self.facts], end=True)
        for partition, end in ends.items():
            # A goal stands until it is reached, unless the partition has been cut short since.
            if partition not in self._goals or end < self._goals[partition][0]:
                self._goals[partition] = (end, asked)
        return ends

    def tick(self) -> Tick:
        """Vouches only for times up to which everything was forwarded, so lag never looks like silence."""
        reached = [p for p, (end, _) in self._goals.items() if self.next_offsets.get(p, -1) >= end]
        forwarded = [(*partition, self._goals.pop(partition)[1]) for partition in reached]
        return Tick(now_ms(), {name: facts.partitions for name, facts in self.facts.items()}, forwarded)
