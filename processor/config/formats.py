"""The registry of formats. It names their decoders as text, so that a source is checked without them."""

from typing import NamedTuple


class Format(NamedTuple):
    decoder: str
    """The decoder's class, as `module:name`."""
    takes: tuple[str, ...] = ()
    """Which of the source's format-specific keys it understands."""
    needs: tuple[str, ...] = ()
    """Which of them it cannot do without."""


_TIME = ("time_format", "time_zone")

# In the order in which they are tried on an unknown message: plain JSON fits nearly anything.
FORMATS = {
    "sparkplug": Format("processor.formats.sparkplug:SparkplugDecoder"),
    "avro": Format("processor.formats.avro:AvroDecoder", ("paths", *_TIME), needs=("schema_registry",)),
    "protobuf": Format(
        "processor.formats.protobuf:ProtobufDecoder", ("paths", *_TIME), needs=("schema_registry",)
    ),
    "telegraf": Format("processor.formats.telegraf:TelegrafDecoder", _TIME),
    "opcua": Format("processor.formats.opcua:OpcUaDecoder", _TIME),
    "kepware": Format("processor.formats.kepware:KepwareDecoder", _TIME),
    "senml": Format("processor.formats.senml:SenmlDecoder"),
    "influx": Format("processor.formats.influx:InfluxDecoder", _TIME),
    "json": Format("processor.formats.json:JsonDecoder", ("paths", *_TIME)),
}
