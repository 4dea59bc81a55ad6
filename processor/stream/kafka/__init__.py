"""Kafka's clients and topics, for the worker and the commands alike."""
