"""Each format's decoding rate, in readings per CPU-second: `python -m benchmarks.formats`."""

import time

from tests.support.payloads import AVRO_SCHEMAS, ENCODERS, SENT, decoder_for
from tests.support.schema_registry import MockRegistry

READINGS, SERIES, REPEATS = 20_000, 1000, 5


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
