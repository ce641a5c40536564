# Prometheus rules for auxstage. Scrape it under a job whose name holds "auxstage".
# Every API process reports the same catalog, so the rules drop `instance` and `pod`. An alert then comes
# only once, and stays when the pods that raised it are replaced.
groups:
  - name: auxstage
    rules:
      - alert: AuxstageDown
        expr: up{job=~".*auxstage.*"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gives no metrics. Check the service, and the token of the scrape."

      - alert: AuxstageAbsent
        expr: absent(up{job=~".*auxstage.*"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus finds no auxstage to scrape. Check that it runs, and that the scrape's token exists.

      # An empty service is blocked throughout, and so is a processor that the site does not run. So the next
      # two alerts are raised only for a processor that was in a better state within the last week.
      - alert: AuxstageProcessorBlocked
        expr: >-
          max without (instance, pod) (auxstage_processor_state{state="blocked"}) == 1
          and min without (instance, pod) (min_over_time(auxstage_processor_state{state="blocked"}[7d])) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.processor }} {{ $labels.mode }} is blocked. `auxstage outlook` says why."

      - alert: AuxstageProcessorDegraded
        expr: >-
          max without (instance, pod) (auxstage_processor_state{state="degraded"}) == 1
          and ignoring (state)
          max without (instance, pod) (max_over_time(auxstage_processor_state{state="ready"}[7d])) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.processor }} {{ $labels.mode }} is degraded. `auxstage outlook` says why."

      - alert: AuxstageProcessorBlockedSoon
        expr: min without (instance, pod) (auxstage_until_blocked_seconds) > 0 < 12 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.processor }} {{ $labels.mode }} is blocked in {{ $value | humanizeDuration }},
            unless more arrives.

      - alert: AuxstageDeliveryOverdue
        expr: max without (instance, pod) (auxstage_overdue_deliveries) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.type }} {{ $labels.file_class }} is overdue. `auxstage coverage` says which."

      # increase() would miss a delivery that ends between one pod's last scrape and the next pod's first.
      - alert: AuxstageDeliveryRejected
        expr: >-
          max without (instance, pod) (max_over_time(auxstage_deliveries_total{state="rejected"}[1h]))
          > min without (instance, pod) (min_over_time(auxstage_deliveries_total{state="rejected"}[1h]))
        labels: {severity: warning}
        annotations:
          summary: A delivery was rejected. Its reason is beside it in quarantine.

      - alert: AuxstageDeliveryFailed
        expr: >-
          max without (instance, pod) (max_over_time(auxstage_deliveries_total{state="failed"}[1h]))
          > min without (instance, pod) (min_over_time(auxstage_deliveries_total{state="failed"}[1h]))
        labels: {severity: critical}
        annotations:
          summary: A delivery failed through a fault of the service. Search the log for its id.

      - alert: AuxstageQueueStuck
        expr: max without (instance, pod) (auxstage_queue_oldest_seconds) > 30 * 60
        labels: {severity: critical}
        annotations:
          summary: "A delivery has waited {{ $value | humanizeDuration }}. Check the workers."

      - alert: AuxstageIngestionSlow
        expr: >-
          histogram_quantile(0.9,
          max without (instance, pod) (rate(auxstage_arrival_to_selectable_seconds_bucket[1h]))) > 15 * 60
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A tenth of the deliveries take over 15 minutes to become selectable. Add workers.

      # Each process times its own requests, so these add up.
      - alert: AuxstageSelectionSlow
        expr: >-
          histogram_quantile(0.99,
          sum without (instance, pod) (rate(auxstage_selection_seconds_bucket{route!="resolve_many"}[10m]))) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One /{{ $labels.route }} in a hundred takes over a second. Check the load and the disk."

      - alert: AuxstageSourceFailing
        expr: max without (instance, pod) (auxstage_source_failures) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Pulling from {{ $labels.source }} fails. `auxstage sources list` says why."

      - alert: AuxstageTokenExpiring
        expr: max without (instance, pod) (auxstage_tokens_expiring) > 0
        labels: {severity: warning}
        annotations:
          summary: A token expires within 14 days. `auxstage token list` says which.

      - alert: AuxstageClockDoubted
        expr: max without (instance, pod) (auxstage_clock_doubted) == 1
        labels: {severity: critical}
        annotations:
          summary: The clock is not believed, and nothing is deleted. `auxstage clock status` says what to do.

      - alert: AuxstageOwnClockOff
        expr: abs(auxstage_clock_own_offset_seconds) > 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The clocks of {{ $labels.instance }} and of the database differ. Set the wrong one."

      - alert: AuxstageWebhookBehind
        expr: max without (instance, pod) (auxstage_webhook_oldest_seconds) > 15 * 60
        labels: {severity: warning}
        annotations:
          summary: "The webhook {{ $labels.webhook }} takes no events. The log says why."
