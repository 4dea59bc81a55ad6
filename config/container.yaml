# The image's own configuration. Mount yours over /etc/tocsin/tocsin.yaml to replace it.
kafka:
  brokers: ${KAFKA_BROKERS}
sources:
  - topic: ${TOCSIN_TOPIC:-telemetry}
state_dir: /var/lib/tocsin/state
http:
  host: 0.0.0.0
