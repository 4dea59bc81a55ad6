"""The Kafka worker: ingest, the route and detect agents, frames, checkpoints and topics."""
