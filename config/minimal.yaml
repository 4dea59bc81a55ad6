# Watches every series on one topic with `auto` and every asset with `joint`, and publishes to the topic `alerts`.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
sources:
  - topic: telemetry
