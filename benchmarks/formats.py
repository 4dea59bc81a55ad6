"""Each format's decoding rate, in readings per CPU-second: `python -m benchmarks.formats`."""

import json
import time
from uuid import UUID

from tests.support.payloads import AVRO_SCHEMAS, DOUBLE, ENCODERS, SENT, decoder_for, iso, metric, protobuf
from tests.support.schema_registry import MockRegistry

READINGS, SERIES, REPEATS = 20_000, 1000, 5
PLANT_FORMATS = ("telegraf", "influx", "opcua", "sparkplug")


def encode_reading(format: str, series: str, time_ms: int, value: float) -> tuple[bytes | None, bytes]:
    """The key and the body of a message that gives back this reading, with no setting but the `format`.

    The series has at least three parts, such as `line1/asset12/s3`. Only Sparkplug needs its key.
    """
    line, asset, sensor = series.split("/", 2)
    if format == "sparkplug":
        metrics = metric(sensor, None, DOUBLE, time_ms, double=float(value))
        body = protobuf((1, time_ms), (2, metrics), (3, time_ms // 1000 % 256))
        return f"spBv1.0/{line}/NDATA/{asset}".encode(), body
    if format == "influx":
        return None, f"{line}/{asset} {sensor}={value} {time_ms}000000\n".encode()
    field = {"Value": value, "SourceTimestamp": iso(time_ms)}
    data_set = {"DataSetWriterName": asset, "SequenceNumber": time_ms // 1000, "Payload": {sensor: field}}
    documents = {
        "telegraf": {"fields": {sensor: value}, "name": f"{line}/{asset}", "tags": {}, "timestamp": time_ms},
        "opcua": {
            "MessageId": str(UUID(int=hash((series, time_ms)) ** 2)),
            "MessageType": "ua-data",
            "PublisherId": line,
            "Messages": [data_set],
        },
    }
    return None, json.dumps(documents[format], separators=(",", ":")).encode()


def decoding_rates(per_message: int = 1) -> dict[str, float]:
    """The best of a few runs, without Kafka. An Avro message holds one reading whatever is asked."""
    rows = [
        (f"pump{i % SERIES}.bearing_temp", SENT + i, round(70 + i * 0.37 % 5, 3)) for i in range(READINGS)
    ]
    rates = {}
    with MockRegistry(AVRO_SCHEMAS) as registry:
        for name, encode in ENCODERS.items():
            starts = range(0, READINGS, per_message)
            messages = [message for start in starts for message in encode(rows[start : start + per_message])]
            decoder = decoder_for(name, registry)
            seconds = []
            for _ in range(REPEATS):
                began = time.process_time()
                decoded = decoder.decode(messages)
                seconds.append(time.process_time() - began)
                if len(decoded.readings) != READINGS:
                    raise RuntimeError(f"{name} gave {len(decoded.readings)} of {READINGS} readings")
            rates[name] = READINGS / min(seconds)
    return rates


def main() -> None:
    single, batched = decoding_rates(1), decoding_rates(100)
    print(f"{'readings per CPU-second':<24}{'1 a message':>14}{'100 a message':>16}")
    for name in single:
        print(f"{name:<24}{single[name]:>14,.0f}{batched[name]:>16,.0f}")


if __name__ == "__main__":
    main()
