# Alertmanager's configuration in compose.yaml. It shows incidents, and tells nobody until you add a receiver.
route:
  receiver: operators
  group_by: [tocsin, incident]
  group_wait: 0s              # tocsin has gathered the alarms already
  group_interval: 1m
  repeat_interval: 24h

receivers:
  - name: operators
    # Add email_configs, pagerduty_configs or others: https://prometheus.io/docs/alerting/latest/configuration/
