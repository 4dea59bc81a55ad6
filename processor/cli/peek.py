"""`tocsin peek`: how the latest messages of each source decode."""

import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated

import msgspec
from confluent_kafka import Message
from cyclopts import Parameter, validators

from processor.config import Config, Rule, load_config
from processor.config.source import Source
from processor.engine import iso_time
from processor.errors import TocsinError
from processor.formats import create_decoder, guess_format
from processor.formats.decoder import Decoder, SourceUnavailableError
from processor.formats.values import UNKNOWN_ALIAS
from processor.stream.kafka.tail import TailReader
from processor.stream.kafka.topics import Topics
from processor.text import printable

_LOOK_BACK = 20_000
_MOST_READINGS_SHOWN = 20


class _Reading(msgspec.Struct):
    series: str
    time_ms: int
    value: float


class _Peeked(msgspec.Struct):
    topic: str | None
    partition: int | None
    offset: int | None
    readings: list[_Reading]
    skipped: int
    rejected: bool
    skip_reasons: dict[str, int]
    reason: str | None
    looks_like: str | None
    rules: dict[str, list[str]]


def peek(
    config: Path,
    /,
    *,
    count: Annotated[int, Parameter(validator=validators.Number(gte=1, lte=100_000))] = 10,
    json: bool = False,
) -> None:
    """Show how the latest messages of each source decode, and which rules match. Commits nothing.

    Parameters
    ----------
    config
        The configuration file.
    count
        How many messages of each source.
    json
        Print one JSON object for each message.
    """
    settings = load_config(config)
    problems = []
    with closing(TailReader(settings.cluster, group=f"{settings.name}-peek")) as tail:
        for source in settings.sources:
            title = f"{source.topic or source.pattern} ({source.format})"
            try:
                messages = _peek_at(source, settings, tail, count)
            except (TocsinError, SourceUnavailableError) as error:
                problems.append(printable(f"{title}: {error}"))
                continue
            for message in messages:
                lines = (
                    [msgspec.json.encode(message).decode()] if json else map(printable, _describe(message))
                )
                print(*lines, sep="\n")
            print(printable(f"{title}: {_summary(messages)}"), file=sys.stderr if json else sys.stdout)
    if problems:
        raise TocsinError("\n".join(problems))


def _peek_at(source: Source, config: Config, tail: TailReader, count: int) -> list[_Peeked]:
    topics = list(filter(source.reads, filter(Topics(config).source_of, tail.topics)))
    if not topics:
        nearest = get_close_matches(source.topic or "", tail.topics, n=1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise TocsinError(f"no such topic, or no right to describe it{hint}")

    def decode(messages: list[Message]) -> list[_Peeked]:
        decoder = create_decoder(source, config.cluster.tls)
        decoder.decode(messages[:-count])
        return [_decode(message, decoder, source, config.rules) for message in messages[-count:]]

    peeked = decode(tail.last(topics, count))
    if any(UNKNOWN_ALIAS in message.skip_reasons for message in peeked):
        return decode(tail.last(topics, count + _LOOK_BACK))  # for the births that name them
    return peeked


def _decode(message: Message, decoder: Decoder, source: Source, rules: Sequence[Rule]) -> _Peeked:
    decoded = decoder.decode([message])
    guess = guess_format(message)
    # Any JSON looks like `json`, so that is worth saying only of a message that its own format refuses.
    mistaken = guess != source.format and (guess != "json" or decoded.rejected)
    return _Peeked(
        topic=message.topic(),
        partition=message.partition(),
        offset=message.offset(),
        readings=[_Reading(*reading) for reading in decoded.readings],
        skipped=decoded.skipped.total(),
        rejected=bool(decoded.rejected),
        skip_reasons=dict(decoded.skipped),
        reason=decoded.rejected[0][1] if decoded.rejected else None,
        looks_like=guess if mistaken else None,
        rules={name: [rule.name for rule in rules if rule.matches(name)] for name in decoded.readings.names},
    )


def _describe(message: _Peeked) -> list[str]:
    lines = []
    for reading in message.readings[:_MOST_READINGS_SHOWN]:
        names = message.rules[reading.series]
        rules = f"rules: {', '.join(names)}" if names else "no rule matches"
        lines.append(f"{iso_time(reading.time_ms)}  {reading.series} = {reading.value:.15g}  ({rules})")
    if (hidden := len(message.readings) - _MOST_READINGS_SHOWN) > 0:
        lines.append(f"and {hidden:,} more; --json shows them all")
    lines += [f"skipped {number:,}: {reason}" for reason, number in message.skip_reasons.items()]
    if message.rejected:
        lines.append(f"rejected: {message.reason}")
    place = f"{message.topic}, partition {message.partition}, offset {message.offset}"
    return [place, *(f"  {line}" for line in lines or ["no values: empty, or a control message"])]


def _summary(messages: list[_Peeked]) -> str:
    if not messages:
        return "no messages"
    totals = {
        "messages": len(messages),
        "readings": sum(len(message.readings) for message in messages),
        "skipped": sum(message.skipped for message in messages),
        "rejected": sum(message.rejected for message in messages),
    }
    notes = [", ".join(f"{what} {number:,}" for what, number in totals.items())]
    guesses = Counter((message.topic, message.looks_like) for message in messages if message.looks_like)
    notes += [
        f"{topic} looks like {guess} in {number:,} of them: try `format: {guess}`"
        for (topic, guess), number in guesses.most_common()
    ]
    return "; ".join(notes)
