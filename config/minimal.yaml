# Watches every series on one topic with the `auto` detector, and publishes to the topic `alerts`.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
sources:
  - topic: telemetry
