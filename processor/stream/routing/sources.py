"""Which source partitions there are, and how far this worker has forwarded its own."""

import time

from processor.config import Config
from processor.stream.frames import Tick, now_ms
from processor.stream.kafka.metadata import ClusterMetadata, PartitionId, TopicInfo
from processor.stream.kafka.topics import Topics

_PATTERN_SECONDS = 10.0


class SourceProgress:
    """The source topics, and the offsets and times up to which their partitions have been forwarded."""

    def __init__(self, config: Config, topics: Topics, metadata: ClusterMetadata) -> None:
        self.infos: dict[str, TopicInfo] = {}
        """Of the source topics that exist."""
        self.next_offsets: dict[PartitionId, int] = {}
        """For each assigned partition, where forwarding has got to; -1 until that is known."""
        self._topics = topics
        self._metadata = metadata
        self._named = {source.topic for source in config.sources if source.topic}
        self._has_patterns = any(source.pattern for source in config.sources)
        self._matched: set[str] = set()
        self._retired_ids: set[str] = set()
        self._next_listing = 0.0
        self._targets: dict[PartitionId, tuple[int, int]] = {}

    def absent(self) -> list[str]:
        """The topics that a source names, and that do not exist."""
        return sorted(self._named - self.infos.keys())

    def assign(self, committed: dict[PartitionId, int]) -> None:
        self.next_offsets, self._targets = committed, {}

    def go_back_to(self, firsts: dict[PartitionId, int]) -> bool:
        """Follow partitions whose messages start earlier than expected. True if any do, or had no offset."""
        known = self.next_offsets
        surprises = {p: first for p, first in firsts.items() if not 0 <= known.get(p, first) <= first}
        known.update(surprises)
        return bool(surprises)

    async def expired_before(self, reached: dict[PartitionId, int]) -> dict[PartitionId, int]:
        """How much of each gap is due to retention, rather than to compaction or transactions."""
        gaps = {
            p: known for p, offset in reached.items() if 0 <= (known := self.next_offsets.get(p, -1)) < offset
        }
        starts = await self._metadata.offsets(gaps, end=False)
        return {p: min(start, reached[p]) - gaps[p] for p, start in starts.items() if start > gaps[p]}

    async def refresh_topics(self) -> None:
        if self._has_patterns and time.monotonic() >= self._next_listing:
            self._matched = set(filter(self._topics.source_of, await self._metadata.topic_names()))
            self._next_listing = time.monotonic() + _PATTERN_SECONDS
        infos = await self._metadata.describe(self._named | self._matched)
        # A late answer, or a broker that lags, must not bring a deleted topic back.
        if not any(topic.id in self._retired_ids for topic in infos.values()):
            self._retired_ids |= {
                old.id for name, old in self.infos.items() if infos.get(name, old).id != old.id
            }
            self.infos = infos

    async def refresh_ends(self) -> dict[PartitionId, int]:
        asked = now_ms()
        ends = await self._metadata.offsets([p for p in self.next_offsets if p[0] in self.infos], end=True)
        for partition, end in ends.items():
            # A target stands until it is reached, unless the partition has been cut short since.
            if partition not in self._targets or end < self._targets[partition][0]:
                self._targets[partition] = (end, asked)
        return ends

    def tick(self) -> Tick:
        """Vouches only for times up to which everything was forwarded, so lag never looks like silence."""
        reached = [p for p, (end, _) in self._targets.items() if self.next_offsets.get(p, -1) >= end]
        forwarded = [(*partition, self._targets.pop(partition)[1]) for partition in reached]
        return Tick(now_ms(), {name: infos.partitions for name, infos in self.infos.items()}, forwarded)
