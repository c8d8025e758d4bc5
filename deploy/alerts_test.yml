# promtool test rules deploy/alerts_test.yml
# The clock starts at Unix time 0, and each series has a value a minute.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy receiver, through a short break, a new token and a restart
    interval: 1m
    input_series:
      - {series: 'dueslag_connected{messaging_destination_name="a"}', values: 1x9 0x2 1x80}
      - {series: 'dueslag_connections_total{messaging_destination_name="a"}', values: 1x12 2x20 3x20 1x40}
      - {series: 'dueslag_outage{messaging_destination_name="a"}', values: 0x9 1x2 0x80}
      - {series: 'dueslag_store_up{messaging_destination_name="a"}', values: 1x9 0x2 1x80}
      - {series: 'dueslag_message_in_hand_seconds{messaging_destination_name="a"}', values: 0x9 30 90 150 0x80}
      - {series: 'messaging_client_consumed_messages_total{messaging_destination_name="a",dueslag_outcome="handled"}', values: 0+50x90}
      - {series: 'messaging_client_consumed_messages_total{messaging_destination_name="a",dueslag_outcome="quarantined",error_type="check"}', values: 0x90}
      - {series: 'dueslag_quarantine_size{messaging_destination_name="a"}', values: 0x90}
      - {series: 'dueslag_message_max_age_seconds{messaging_destination_name="a"}', values: 2x12 180x9 2x70}
      - {series: 'dueslag_token_expiry_seconds{messaging_destination_name="a"}', values: 3600x45 6300x45}
      - {series: 'dueslag_certificate_expiry_seconds{messaging_destination_name="a"}', values: 31536000x90}
      - {series: 'dueslag_quarantined_in_a_row{messaging_destination_name="a"}', values: 0x90}
      - {series: 'dueslag_paused{messaging_destination_name="a"}', values: 0x90}
      - {series: 'dueslag_rescued{messaging_destination_name="a"}', values: 0x9 3x9 0x70}
      - {series: 'dueslag_push_refused_total{messaging_destination_name="a",error_type="unknown_certificate"}', values: 0x90}
      - {series: 'dueslag_push_broker_certificate_expiry_seconds{messaging_destination_name="a"}', values: 31536000x90}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[90m])
        eval_time: 90m
        exp_samples: []

  - name: one of two processes is gone
    interval: 1m
    input_series:
      - {series: 'dueslag_connected{messaging_destination_name="a"}', values: 1x30}
      - {series: 'dueslag_connected{messaging_destination_name="b"}', values: 1x9 stale}
    alert_rule_test:
      - {alertname: DueslagMissing, eval_time: 14m}
      - alertname: DueslagMissing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, messaging_destination_name: b}
            exp_annotations: {summary: No process reports on dueslag b}

  - name: nothing has ever been scraped
    interval: 1m
    alert_rule_test:
      - alertname: DueslagMissing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No process reports on dueslag (any)}

  - name: the link stays down, or comes and goes
    interval: 1m
    input_series:
      - {series: 'dueslag_connected{messaging_destination_name="a"}', values: 1x4 0x9 1x9}
      - {series: 'dueslag_connections_total{messaging_destination_name="b"}', values: 1+2x20}
    alert_rule_test:
      - {alertname: DueslagDisconnected, eval_time: 9m}
      - alertname: DueslagDisconnected
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, messaging_destination_name: a}
            exp_annotations: {summary: Dueslag a is not connected}
      - {alertname: DueslagDisconnected, eval_time: 15m}
      - alertname: DueslagReconnecting
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, messaging_destination_name: b}
            exp_annotations: {summary: Dueslag b keeps losing its connection}

  - name: a destination is down, and the store of an idle dueslag
    interval: 1m
    input_series:
      - {series: 'dueslag_outage{messaging_destination_name="a"}', values: 1x9}
      - {series: 'dueslag_store_up{messaging_destination_name="a"}', values: 1x9}
      - {series: 'dueslag_outage{messaging_destination_name="b"}', values: 0x9}
      - {series: 'dueslag_store_up{messaging_destination_name="b"}', values: 0x9}
    alert_rule_test:
      - alertname: DueslagOutage
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, messaging_destination_name: a}
            exp_annotations: {summary: The store or destination of dueslag a is unavailable}
          - exp_labels: {severity: critical, messaging_destination_name: b}
            exp_annotations: {summary: The store or destination of dueslag b is unavailable}

  - name: one message fails until it is quarantined, the first ever
    interval: 1m
    input_series:
      - {series: 'dueslag_message_in_hand_seconds{messaging_destination_name="a"}', values: 0+60x15 0x70}
      - {series: 'messaging_client_consumed_messages_total{messaging_destination_name="a",dueslag_outcome="quarantined",error_type="exhausted"}', values: 0x15 1x70}
      - {series: 'dueslag_quarantine_size{messaging_destination_name="a"}', values: 0x15 1x70}
    alert_rule_test:
      - {alertname: DueslagStuck, eval_time: 5m}
      - alertname: DueslagStuck
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, messaging_destination_name: a}
            exp_annotations: {summary: Dueslag a has been on one message for 6m 0s}
      - {alertname: DueslagStuck, eval_time: 16m}
      - {alertname: DueslagQuarantineGrowing, eval_time: 15m}
      - alertname: DueslagQuarantineGrowing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, messaging_destination_name: a, error_type: exhausted}
            exp_annotations: {summary: Dueslag a has quarantined messages as exhausted}
      - {alertname: DueslagQuarantineGrowing, eval_time: 32m}
      - {alertname: DueslagQuarantineNotEmpty, eval_time: 75m}
      - alertname: DueslagQuarantineNotEmpty
        eval_time: 76m
        exp_alerts:
          - exp_labels: {severity: warning, messaging_destination_name: a}
            exp_annotations: {summary: Dueslag a has 1 in quarantine}

  - name: a late message
    interval: 1m
    input_series:
      - {series: 'dueslag_message_max_age_seconds{messaging_destination_name="a"}', values: 0 7200x9 0}
    alert_rule_test:
      - alertname: DueslagMessagesLate
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, messaging_destination_name: a}
            exp_annotations: {summary: Dueslag a handled a message that was 2h 0m 0s old}
      - {alertname: DueslagMessagesLate, eval_time: 11m}

  - name: a token of an hour is not renewed
    interval: 1m
    input_series:
      - {series: 'dueslag_token_expiry_seconds{messaging_destination_name="a"}', values: 3600x60}
    alert_rule_test:
      - {alertname: DueslagTokenExpiring, eval_time: 51m}
      - alertname: DueslagTokenExpiring
        eval_time: 52m
        exp_alerts:
          - exp_labels: {severity: critical, messaging_destination_name: a}
            exp_annotations: {summary: The token of dueslag a has not been renewed}

  - name: certificates with 20 and 5 days left
    interval: 1m
    input_series:
      - {series: 'dueslag_certificate_expiry_seconds{instance="one",messaging_destination_name="a"}', values: 1728000x1}
      - {series: 'dueslag_certificate_expiry_seconds{instance="one",messaging_destination_name="b"}', values: 1728000x1}
      - {series: 'dueslag_certificate_expiry_seconds{instance="two",messaging_destination_name="c"}', values: 432000x1}
    alert_rule_test:
      - alertname: DueslagCertificateExpiring
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, instance: one}
            exp_annotations: {summary: The certificate of one expires within 30 days}
          - exp_labels: {severity: warning, instance: two}
            exp_annotations: {summary: The certificate of two expires within 30 days}
          - exp_labels: {severity: critical, instance: two}
            exp_annotations: {summary: The certificate of two expires within 7 days}

  - name: a bad deploy is undone, with and without a pause
    interval: 1m
    input_series:
      - {series: 'dueslag_quarantined_in_a_row{messaging_destination_name="a"}', values: 0 9 10 400 0}
      - {series: 'dueslag_quarantined_in_a_row{messaging_destination_name="b"}', values: 0 3 4 5 0}
      - {series: 'dueslag_paused{messaging_destination_name="b"}', values: 0 1 1 1 0}
    alert_rule_test:
      - {alertname: DueslagQuarantiningEverything, eval_time: 1m}
      - alertname: DueslagQuarantiningEverything
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, messaging_destination_name: a}
            exp_annotations: {summary: Dueslag a has quarantined 10 messages in a row}
      - {alertname: DueslagQuarantiningEverything, eval_time: 4m}
      - {alertname: DueslagPaused, eval_time: 0m}
      - alertname: DueslagPaused
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, messaging_destination_name: b}
            exp_annotations: {summary: Dueslag b has paused after a run of quarantines}
      - {alertname: DueslagPaused, eval_time: 4m}

  - name: rescued messages wait through a long outage
    interval: 1m
    input_series:
      - {series: 'dueslag_rescued{messaging_destination_name="a"}', values: 2x70}
      - {series: 'dueslag_quarantine_size{messaging_destination_name="a"}', values: 0x70}
    alert_rule_test:
      - {alertname: DueslagRescuedWaiting, eval_time: 59m}
      - alertname: DueslagRescuedWaiting
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, messaging_destination_name: a}
            exp_annotations: {summary: Dueslag a has 2 rescued and not yet handled}
      - {alertname: DueslagQuarantineNotEmpty, eval_time: 60m}

  - name: the broker of a has a new certificate, while strangers call b and c
    interval: 1m
    input_series:
      - {series: 'dueslag_push_refused_total{messaging_destination_name="a",error_type="unknown_certificate"}', values: 0x19 1+1x20}
      - {series: 'messaging_client_consumed_messages_total{messaging_destination_name="a"}', values: 0+5x19 95x20}
      - {series: 'dueslag_push_refused_total{messaging_destination_name="b",error_type="unknown_certificate"}', values: 0x29 1x10}
      - {series: 'messaging_client_consumed_messages_total{messaging_destination_name="b"}', values: 0+5x40}
      - {series: 'dueslag_push_refused_total{messaging_destination_name="c",error_type="no_certificate"}', values: 0x29 1x10}
      - {series: 'messaging_client_consumed_messages_total{messaging_destination_name="c"}', values: 0x40}
    alert_rule_test:
      - {alertname: DueslagPushRefused, eval_time: 19m}
      - alertname: DueslagPushRefused
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, messaging_destination_name: a, error_type: unknown_certificate}
            exp_annotations: {summary: Dueslag a has refused posts as unknown_certificate}
          - exp_labels: {severity: warning, messaging_destination_name: b, error_type: unknown_certificate}
            exp_annotations: {summary: Dueslag b has refused posts as unknown_certificate}
          - exp_labels: {severity: warning, messaging_destination_name: c, error_type: no_certificate}
            exp_annotations: {summary: Dueslag c has refused posts as no_certificate}
      - {alertname: DueslagPushLockedOut, eval_time: 25m}
      - alertname: DueslagPushLockedOut
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, messaging_destination_name: a}
            exp_annotations: {summary: 'Dueslag a refuses an unknown certificate, and receives nothing'}

  - name: pins with 20 days left, and expired
    interval: 1m
    input_series:
      - {series: 'dueslag_push_broker_certificate_expiry_seconds{messaging_destination_name="a"}', values: 1728000x1}
      - {series: 'dueslag_push_broker_certificate_expiry_seconds{messaging_destination_name="b"}', values: 1x1}
    alert_rule_test:
      - alertname: DueslagBrokerCertificateExpiring
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, messaging_destination_name: a}
            exp_annotations: {summary: Dueslag a knows no broker certificate that lasts 30 more days}
          - exp_labels: {severity: warning, messaging_destination_name: b}
            exp_annotations: {summary: Dueslag b knows no broker certificate that lasts 30 more days}
          - exp_labels: {severity: critical, messaging_destination_name: b}
            exp_annotations: {summary: Dueslag b knows no broker certificate that lasts 7 more days}
