# Prometheus alert rules for "dueslag --metrics" and for package telemetry.
# docs/operations.md says what to do about each.
groups:
  - name: dueslag
    rules:
      - alert: DueslagMissing
        expr: >-
          group by (messaging_destination_name) (last_over_time(dueslag_connected[1d]))
          unless group by (messaging_destination_name) (dueslag_connected)
          or absent_over_time(dueslag_connected[1d])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'No process reports on dueslag {{ or $labels.messaging_destination_name "(any)" }}'

      - alert: DueslagDisconnected
        expr: dueslag_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} is not connected

      - alert: DueslagReconnecting
        expr: increase(dueslag_connections_total[15m]) > 10
        labels: {severity: warning}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} keeps losing its connection

      - alert: DueslagOutage
        expr: dueslag_outage == 1 or dueslag_store_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The store or destination of dueslag {{ $labels.messaging_destination_name }} is unavailable

      # Well before the 15 minutes after which a failing message is quarantined.
      - alert: DueslagStuck
        expr: dueslag_message_in_hand_seconds > 300
        labels: {severity: critical}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} has been on one message for {{ humanizeDuration $value }}

      # Nothing gets through: a bad deploy, or a change in the messages.
      - alert: DueslagQuarantiningEverything
        expr: dueslag_quarantined_in_a_row >= 10
        labels: {severity: critical}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} has quarantined {{ $value }} messages in a row

      - alert: DueslagPaused
        expr: dueslag_paused == 1
        labels: {severity: critical}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} has paused after a run of quarantines

      - alert: DueslagQuarantineGrowing
        expr: >-
          sum by (messaging_destination_name, error_type)
          (increase(messaging_client_consumed_messages_total{dueslag_outcome="quarantined"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} has quarantined messages as {{ $labels.error_type }}

      # Also catches what was quarantined before a process was first scraped.
      - alert: DueslagQuarantineNotEmpty
        expr: max by (messaging_destination_name) (dueslag_quarantine_size) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} has {{ $value }} in quarantine

      - alert: DueslagRescuedWaiting
        expr: max by (messaging_destination_name) (dueslag_rescued) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} has {{ $value }} rescued and not yet handled

      - alert: DueslagMessagesLate
        expr: dueslag_message_max_age_seconds > 3600
        labels: {severity: warning}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} handled a message that was {{ humanizeDuration $value }} old

      # A token is renewed with a quarter of its life left. Lower the limit if
      # yours last less than 40 minutes.
      - alert: DueslagTokenExpiring
        expr: dueslag_token_expiry_seconds - time() < 600
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The token of dueslag {{ $labels.messaging_destination_name }} has not been renewed

      # One alert for a process, whose dueslag usually share a certificate.
      - alert: DueslagCertificateExpiring
        expr: min without (messaging_destination_name) (dueslag_certificate_expiry_seconds) - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ $labels.instance }} expires within 30 days

      - alert: DueslagCertificateExpiring
        expr: min without (messaging_destination_name) (dueslag_certificate_expiry_seconds) - time() < 7 * 86400
        labels: {severity: critical}
        annotations:
          summary: The certificate of {{ $labels.instance }} expires within 7 days

      # Anyone can post to a public port, so a refusal is critical only if the
      # caller had a certificate and no message gets through.
      - alert: DueslagPushLockedOut
        expr: >-
          sum by (messaging_destination_name) (increase(dueslag_push_refused_total{error_type="unknown_certificate"}[15m])) > 0
          unless sum by (messaging_destination_name) (increase(messaging_client_consumed_messages_total[15m])) > 0
        labels: {severity: critical}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} refuses an unknown certificate, and receives nothing

      - alert: DueslagPushRefused
        expr: sum by (messaging_destination_name, error_type) (increase(dueslag_push_refused_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} has refused posts as {{ $labels.error_type }}

      - alert: DueslagBrokerCertificateExpiring
        expr: dueslag_push_broker_certificate_expiry_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} knows no broker certificate that lasts 30 more days

      - alert: DueslagBrokerCertificateExpiring
        expr: dueslag_push_broker_certificate_expiry_seconds - time() < 7 * 86400
        labels: {severity: critical}
        annotations:
          summary: Dueslag {{ $labels.messaging_destination_name }} knows no broker certificate that lasts 7 more days
