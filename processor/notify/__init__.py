"""Incidents in, requests to Alertmanager and webhooks out."""

from processor.notify.alertmanager import AlertmanagerSink
from processor.notify.endpoint import DeliveryError
from processor.notify.sink import Sink
from processor.notify.webhook import WebhookSink

SINKS: dict[str, type[Sink]] = {"alertmanager": AlertmanagerSink, "webhook": WebhookSink}

__all__ = ["SINKS", "DeliveryError", "Sink"]
