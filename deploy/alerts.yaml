# Prometheus rules. They expect the daemons under the job "precede".
groups:
  - name: precede
    rules:
      - alert: PrecedeDown
        expr: up{job="precede"} == 0 or absent(up{job="precede"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "precede at {{ $labels.instance }} cannot be scraped"

      - alert: PrecedeShareUnserved
        expr: sum by (share) (precede_serving) == 0 or max by (share) (precede_share_connected) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No daemon is serving share {{ $labels.share }}, so no stop can be published"

      - alert: PrecedeNotReady
        expr: precede_up{part!="checkpoints"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has trouble with its {{ $labels.part }}: see /readyz"

      - alert: PrecedeDecisionUnsent
        expr: precede_outbox_oldest_seconds > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A decision or an alert has not reached the broker"

      - alert: PrecedeRefusingMessages
        expr: increase(precede_messages_total{status="refused"}[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Rigs' messages are being refused: see precede audit show --kind refusal"

      - alert: PrecedeNotificationsWaiting
        expr: precede_notifications_waiting > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The target {{ $labels.target }} is not taking its notifications"

      - alert: PrecedeNotSigning
        expr: precede_up{part="checkpoints"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "No checkpoint is being signed: the key is missing, or the log has changed"

      - alert: PrecedeRestarting
        expr: changes(process_start_time_seconds{job="precede"}[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "precede at {{ $labels.instance }} keeps restarting"
