"""Incidents in, requests to Alertmanager and webhooks out."""
