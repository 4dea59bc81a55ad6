# promtool test rules config/prometheus/rules_test.yaml
# Each case shows an alert staying quiet through something harmless, then firing. One sample a minute.
rule_files: [rules.yaml]

tests:
  - name: a rebalance is not an outage, but five minutes without a ready worker is
    interval: 1m
    input_series:
      - {series: 'tocsin_ready{job="tocsin",instance="a"}', values: 1 0 0 1x6 0x30}
      - {series: 'tocsin_ready{job="tocsin",instance="b"}', values: 1 0 0 1x16 stale}
    alert_rule_test:
      - {eval_time: 2m, alertname: TocsinNotWatching}
      - {eval_time: 19m, alertname: TocsinNotWatching}
      - {eval_time: 19m, alertname: TocsinWorkerNotReady}
      - eval_time: 26m
        alertname: TocsinNotWatching
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No tocsin worker is ready, so no alarm can be raised."}
      - eval_time: 26m
        alertname: TocsinWorkerNotReady
        exp_alerts:
          - exp_labels: {severity: warning, job: tocsin, instance: a}
            exp_annotations: {summary: a has been recovering for 15 minutes.}

  - name: one idle worker is not a silent plant
    interval: 1m
    input_series:
      - {series: 'tocsin_readings_total{job="tocsin",instance="a"}', values: 0+100x20 2000x20}
      - {series: 'tocsin_readings_total{job="tocsin",instance="b"}', values: 0x41}
    alert_rule_test:
      - {eval_time: 30m, alertname: TocsinNoReadings}
      - eval_time: 36m
        alertname: TocsinNoReadings
        exp_alerts:
          - exp_labels: {severity: critical, job: tocsin}
            exp_annotations: {summary: tocsin has scored no reading for 15 minutes.}

  - name: a short backlog is not falling behind
    interval: 1m
    input_series:
      - {series: 'tocsin_lag_seconds{job="tocsin",instance="a"}', values: 600x4 3x4 300x15}
    alert_rule_test:
      - {eval_time: 15m, alertname: TocsinFallingBehind}
      - eval_time: 21m
        alertname: TocsinFallingBehind
        exp_alerts:
          - exp_labels: {severity: critical, job: tocsin, instance: a}
            exp_annotations: {summary: a is 5m 0s behind its sources.}

  - name: messages that expired before the first scrape count too, and for an hour only
    interval: 1m
    input_series:
      - {series: 'tocsin_process_start_time_seconds{job="tocsin",instance="a"}', values: 0x90}
      - {series: 'tocsin_expired_messages_total{job="tocsin",instance="a",stage="sources"}', values: 7x90}
      - {series: 'tocsin_expired_messages_total{job="tocsin",instance="a",stage="frames"}', values: 0x79 4x10}
    alert_rule_test:
      - eval_time: 2m
        alertname: TocsinMessagesExpired
        exp_alerts:
          - exp_labels: {severity: critical, job: tocsin, instance: a, stage: sources}
            exp_annotations: {summary: Kafka deleted messages of the sources before a read them.}
      - {eval_time: 70m, alertname: TocsinMessagesExpired}
      - eval_time: 82m
        alertname: TocsinMessagesExpired
        exp_alerts:
          - exp_labels: {severity: critical, job: tocsin, instance: a, stage: frames}
            exp_annotations: {summary: Kafka deleted messages of the frames before a read them.}

  - name: refused series alert only while readings are being dropped
    interval: 1m
    input_series:
      - {series: 'tocsin_refused_readings_total{job="tocsin",instance="a"}', values: 0+5x4 20x20}
    alert_rule_test:
      - eval_time: 3m
        alertname: TocsinSeriesRefused
        exp_alerts:
          - exp_labels: {severity: critical, job: tocsin, instance: a}
            exp_annotations: {summary: "a is at worker.max_series, and drops the readings of new series."}
      - {eval_time: 20m, alertname: TocsinSeriesRefused}

  - name: one restart is routine, and other jobs are not ours
    interval: 1m
    input_series:
      - {series: 'up{job="tocsin",instance="a"}', values: 1 0 1x17 0x10}
      - {series: 'up{job="other",instance="b"}', values: 0x30}
      - {series: 'tocsin_process_start_time_seconds{job="tocsin",instance="a"}', values: 0 0 100x9 700 800x6}
    alert_rule_test:
      - {eval_time: 10m, alertname: TocsinWorkerDown}
      - {eval_time: 10m, alertname: TocsinWorkerRestarting}
      - eval_time: 15m
        alertname: TocsinWorkerRestarting
        exp_alerts:
          - exp_labels: {severity: warning, job: tocsin, instance: a}
            exp_annotations: {summary: a has restarted 3 times in 30 minutes.}
      - eval_time: 26m
        alertname: TocsinWorkerDown
        exp_alerts:
          - exp_labels: {severity: warning, job: tocsin, instance: a}
            exp_annotations: {summary: a does not answer.}

  - name: a rolling upgrade is not a storm of rebalances
    interval: 1m
    input_series:
      - {series: 'tocsin_rebalances_total{job="tocsin",instance="a"}', values: 0+2x8 16x40}
      - {series: 'tocsin_rebalances_total{job="tocsin",instance="b"}', values: 0+1x49}
    alert_rule_test:
      - {eval_time: 15m, alertname: TocsinRebalancing}
      - eval_time: 40m
        alertname: TocsinRebalancing
        exp_alerts:
          - exp_labels: {severity: warning, job: tocsin, instance: b}
            exp_annotations: {summary: Partitions keep moving to and from b.}

  - name: a worker that is recovering has nothing to save
    interval: 1m
    input_series:
      - {series: 'tocsin_checkpoint_age_seconds{job="tocsin",instance="a"}', values: 0+60x30}
      - {series: 'tocsin_checkpoint_age_seconds{job="tocsin",instance="b"}', values: 0+60x30}
      - {series: 'tocsin_ready{job="tocsin",instance="a"}', values: 1x30}
      - {series: 'tocsin_ready{job="tocsin",instance="b"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 12m, alertname: TocsinStateNotSaved}
      - eval_time: 25m
        alertname: TocsinStateNotSaved
        exp_alerts:
          - exp_labels: {severity: warning, job: tocsin, instance: a}
            exp_annotations: {summary: a has saved no state for 25m 0s.}

  - name: a stray bad message is not a broken source
    interval: 1m
    input_series:
      - {series: 'tocsin_messages_total{job="tocsin",instance="a"}', values: 0+1000x60}
      - {series: 'tocsin_rejected_messages_total{job="tocsin",instance="a"}', values: 0+1x29 30+250x30}
    alert_rule_test:
      - {eval_time: 29m, alertname: TocsinMessagesRejected}
      - eval_time: 55m
        alertname: TocsinMessagesRejected
        exp_alerts:
          - exp_labels: {severity: warning, job: tocsin}
            exp_annotations: {summary: tocsin cannot decode 25% of its messages.}

  - name: some skipped values are usual, most are not
    interval: 1m
    input_series:
      - {series: 'tocsin_readings_total{job="tocsin",instance="a"}', values: 0+600x60}
      - {series: 'tocsin_skipped_values_total{job="tocsin",instance="a",reason="not_a_number"}', values: 0+400x60}
      - {series: 'tocsin_skipped_values_total{job="tocsin",instance="a",reason="bad_quality"}', values: 0x29 0+500x30}
    alert_rule_test:
      - {eval_time: 29m, alertname: TocsinValuesSkipped}
      - eval_time: 58m
        alertname: TocsinValuesSkipped
        exp_alerts:
          - exp_labels: {severity: warning, job: tocsin}
            exp_annotations: {summary: tocsin skips 90% of the values in its messages.}

  - name: a registry's restart is not an outage
    interval: 1m
    input_series:
      - {series: 'tocsin_paused_sources{job="tocsin",instance="a"}', values: 0 1 1 0 1x10}
    alert_rule_test:
      - {eval_time: 7m, alertname: TocsinSourcePaused}
      - eval_time: 10m
        alertname: TocsinSourcePaused
        exp_alerts:
          - exp_labels: {severity: critical, job: tocsin, instance: a}
            exp_annotations: {summary: a is waiting for a schema registry.}

  - name: a refused configuration, but not one that a restart soon applies
    interval: 1m
    input_series:
      - {series: 'tocsin_config_current{job="tocsin",instance="a"}', values: 1 0 0 1 0x15}
    alert_rule_test:
      - {eval_time: 12m, alertname: TocsinConfigurationNotApplied}
      - eval_time: 15m
        alertname: TocsinConfigurationNotApplied
        exp_alerts:
          - exp_labels: {severity: warning, job: tocsin, instance: a}
            exp_annotations: {summary: a is not running the configuration that its file holds.}

  - name: a receiver's restart is not an outage
    interval: 1m
    input_series:
      - {series: 'tocsin_receiver_failing_seconds{job="tocsin",instance="a",receiver="webhook b"}', values: 0 60 0 0+60x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: TocsinReceiverFailing}
      - eval_time: 7m
        alertname: TocsinReceiverFailing
        exp_alerts:
          - exp_labels: {severity: critical, job: tocsin, receiver: webhook b}
            exp_annotations: {summary: tocsin cannot notify webhook b.}

  - name: a change of leader is not a stall
    interval: 1m
    input_series:
      - {series: 'tocsin_incident_lag_seconds{job="tocsin",instance="a"}', values: 2 130 2x8 2+60x10}
    alert_rule_test:
      - {eval_time: 8m, alertname: TocsinIncidentsStalled}
      - eval_time: 20m
        alertname: TocsinIncidentsStalled
        exp_alerts:
          - exp_labels: {severity: critical, job: tocsin}
            exp_annotations: {summary: "tocsin is making no incidents, so nobody is notified."}
