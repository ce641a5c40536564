# Prometheus rules for auxstage. Scrape it under a job whose name holds "auxstage".
groups:
  - name: auxstage
    rules:
      - alert: AuxstageDown
        expr: up{job=~".*auxstage.*"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gives no metrics. Check the service, and the token of the scrape."

      # An empty service is blocked throughout, and so is a processor that the site does not run. So only
      # one that was better within the week raises these two.
      - alert: AuxstageProcessorBlocked
        expr: >-
          auxstage_processor_state{state="blocked"} == 1
          and on (mission, processor, mode) min_over_time(auxstage_processor_state{state="blocked"}[7d]) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.processor }} {{ $labels.mode }} is blocked. `auxstage outlook` says why."

      - alert: AuxstageProcessorDegraded
        expr: >-
          auxstage_processor_state{state="degraded"} == 1
          and on (mission, processor, mode) max_over_time(auxstage_processor_state{state="ready"}[7d]) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.processor }} {{ $labels.mode }} is degraded. `auxstage outlook` says why."

      - alert: AuxstageProcessorBlockedSoon
        expr: auxstage_until_blocked_seconds > 0 < 12 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.processor }} {{ $labels.mode }} is blocked in {{ $value | humanizeDuration }},
            unless more arrives.

      - alert: AuxstageDeliveryOverdue
        expr: auxstage_overdue_deliveries > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.type }} {{ $labels.file_class }} is overdue. `auxstage coverage` says which."

      - alert: AuxstageDeliveryRejected
        expr: increase(auxstage_deliveries_total{state="rejected"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A delivery was rejected. Its reason is beside it in quarantine.

      - alert: AuxstageDeliveryFailed
        expr: increase(auxstage_deliveries_total{state="failed"}[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: A delivery failed through a fault of the service. Search the log for its id.

      - alert: AuxstageQueueStuck
        expr: auxstage_queue_oldest_seconds > 30 * 60
        labels: {severity: critical}
        annotations:
          summary: "A delivery has waited {{ $value | humanizeDuration }}. Check the workers."

      - alert: AuxstageIngestionSlow
        expr: histogram_quantile(0.9, rate(auxstage_arrival_to_selectable_seconds_bucket[1h])) > 15 * 60
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A tenth of the deliveries take over 15 minutes to become selectable. Add workers.

      - alert: AuxstageSelectionSlow
        expr: histogram_quantile(0.99, rate(auxstage_selection_seconds_bucket{route!="resolve_many"}[10m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One /{{ $labels.route }} in a hundred takes over a second. Check the load and the disk."

      - alert: AuxstageWebhookBehind
        expr: auxstage_webhook_oldest_seconds > 15 * 60
        labels: {severity: warning}
        annotations:
          summary: "The webhook {{ $labels.webhook }} takes no events. The log says why."
