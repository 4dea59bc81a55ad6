"""The stream processor: configuration, formats, the engine, the Kafka worker and the commands."""
