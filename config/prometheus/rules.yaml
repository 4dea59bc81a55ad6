# Alerts on tocsin itself; docs/runbook.md says what to do about each.
# The Helm chart reads this file, and puts its release's job in every selector.
groups:
  - name: tocsin
    rules:
      - alert: TocsinNotWatching
        expr: absent(tocsin_ready{job="tocsin"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No tocsin worker is ready, so no alarm can be raised.

      - alert: TocsinNoReadings
        expr: sum by (job) (rate(tocsin_readings_total{job="tocsin"}[10m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} has scored no reading for 15 minutes."

      - alert: TocsinFallingBehind
        expr: tocsin_lag_seconds{job="tocsin"} > 120
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is {{ $value | humanizeDuration }} behind its sources."

      - alert: TocsinMessagesExpired
        # A worker finds the gap as it starts, often before its first scrape, where increase() sees nothing.
        expr: |
          increase(tocsin_expired_messages_total{job="tocsin"}[1h]) > 0
          or (
            tocsin_expired_messages_total{job="tocsin"} > 0
            and ignoring (stage) time() - tocsin_process_start_time_seconds{job="tocsin"} < 3600
          )
        labels: {severity: critical}
        annotations:
          summary: "Kafka deleted messages of the {{ $labels.stage }} before {{ $labels.instance }} read them."

      - alert: TocsinSeriesRefused
        expr: rate(tocsin_refused_readings_total{job="tocsin"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is at worker.max_series, and drops the readings of new series."

      - alert: TocsinSourcePaused
        expr: tocsin_paused_sources{job="tocsin"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is waiting for a schema registry."

      - alert: TocsinWorkerDown
        expr: up{job="tocsin"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: TocsinWorkerNotReady
        expr: tocsin_ready{job="tocsin"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been recovering for 15 minutes."

      - alert: TocsinWorkerRestarting
        expr: changes(tocsin_process_start_time_seconds{job="tocsin"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in 30 minutes."

      - alert: TocsinRebalancing
        expr: increase(tocsin_rebalances_total{job="tocsin"}[10m]) > 3
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Partitions keep moving to and from {{ $labels.instance }}."

      - alert: TocsinStateNotSaved
        expr: tocsin_checkpoint_age_seconds{job="tocsin"} > 900 and tocsin_ready{job="tocsin"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has saved no state for {{ $value | humanizeDuration }}."

      - alert: TocsinMessagesRejected
        expr: |
          sum by (job) (rate(tocsin_rejected_messages_total{job="tocsin"}[10m]))
          / sum by (job) (rate(tocsin_messages_total{job="tocsin"}[10m])) > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} cannot decode {{ $value | humanizePercentage }} of its messages."

      - alert: TocsinValuesSkipped
        # Values of bad quality reach the engine too, so the readings count them already.
        expr: |
          sum by (job) (rate(tocsin_skipped_values_total{job="tocsin"}[10m]))
          / sum by (job) (
            rate(tocsin_readings_total{job="tocsin"}[10m])
            or rate(tocsin_skipped_values_total{job="tocsin",reason!~"bad_quality|no_data"}[10m])
          ) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} skips {{ $value | humanizePercentage }} of the values in its messages."

      - alert: TocsinConfigurationNotApplied
        expr: tocsin_config_current{job="tocsin"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not running the configuration that its file holds."

      - alert: TocsinReceiverFailing
        expr: max by (job, receiver) (tocsin_receiver_failing_seconds{job="tocsin"}) > 120
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} cannot notify {{ $labels.receiver }}."

      - alert: TocsinIncidentsStalled
        expr: min by (job) (tocsin_incident_lag_seconds{job="tocsin"}) > 120
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} is making no incidents, so nobody is notified."
