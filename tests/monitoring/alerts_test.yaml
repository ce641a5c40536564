# For `promtool test rules`. Each alert has a series that raises it, and one that must not.
rule_files: [../../helm/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="auxstage", instance="a"}', values: 0x60}
      - {series: 'up{job="other", instance="b"}', values: 0x60}
      - {series: 'auxstage_processor_state{processor="CO", mode="NRTI", state="blocked"}', values: 0x9 1x50}
      - {series: 'auxstage_processor_state{processor="UNUSED", mode="NRTI", state="blocked"}', values: 1x60}
      - {series: 'auxstage_processor_state{processor="NO2", mode="NRTI", state="ready"}', values: 1x9 0x50}
      - {series: 'auxstage_processor_state{processor="NO2", mode="NRTI", state="degraded"}', values: 0x9 1x50}
      - {series: 'auxstage_processor_state{processor="NEW", mode="NRTI", state="ready"}', values: 0x60}
      - {series: 'auxstage_processor_state{processor="NEW", mode="NRTI", state="degraded"}', values: 1x60}
      - {series: 'auxstage_until_blocked_seconds{processor="CO", mode="NRTI"}', values: 0x60}
      - {series: 'auxstage_until_blocked_seconds{processor="CO", mode="OFFL"}', values: 7200x60}
      - {series: 'auxstage_until_blocked_seconds{processor="CO", mode="RPRO"}', values: 54000x60}
      - {series: 'auxstage_overdue_deliveries{type="AUX_MET_TP", file_class="OFFL"}', values: 1x60}
      - {series: 'auxstage_overdue_deliveries{type="AUX_MET_TP", file_class="NRTI"}', values: 0x55 1x5}
      - {series: 'auxstage_deliveries_total{state="rejected", job="a"}', values: 3x30 4x30}
      - {series: 'auxstage_deliveries_total{state="rejected", job="b"}', values: 3x60}
      - {series: 'auxstage_deliveries_total{state="failed", job="a"}', values: 0x30 1x30}
      - {series: 'auxstage_deliveries_total{state="failed", job="b"}', values: 1x60}
      - {series: 'auxstage_queue_oldest_seconds{job="a"}', values: 0+60x60}
      - {series: 'auxstage_queue_oldest_seconds{job="b"}', values: 100x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{job="a", le="900.0"}', values: 0+1x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{job="a", le="3600.0"}', values: 0+2x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{job="a", le="+Inf"}', values: 0+2x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{job="b", le="900.0"}', values: 0+2x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{job="b", le="+Inf"}', values: 0+2x60}
      - {series: 'auxstage_selection_seconds_bucket{route="select", le="1.0"}', values: 0+1x60}
      - {series: 'auxstage_selection_seconds_bucket{route="select", le="5.0"}', values: 0+2x60}
      - {series: 'auxstage_selection_seconds_bucket{route="select", le="+Inf"}', values: 0+2x60}
      - {series: 'auxstage_selection_seconds_bucket{route="resolve_many", le="5.0"}', values: 0+2x60}
      - {series: 'auxstage_selection_seconds_bucket{route="resolve_many", le="+Inf"}', values: 0+2x60}
      - {series: 'auxstage_source_failures{source="dead"}', values: 0+1x60}
      - {series: 'auxstage_source_failures{source="hiccup"}', values: 0x50 1x10}
      - {series: 'auxstage_webhook_oldest_seconds{webhook="dead"}', values: 0+60x60}
      - {series: 'auxstage_webhook_oldest_seconds{webhook="sound"}', values: 2x60}
      - {series: 'auxstage_tokens_expiring{job="a"}', values: 0x30 1x30}
      - {series: 'auxstage_tokens_expiring{job="b"}', values: 1x30 0x30}
      - {series: 'auxstage_clock_doubted{job="a"}', values: 0x59 1}
      - {series: 'auxstage_clock_doubted{job="b"}', values: 1x30 0x30}
      - {series: 'auxstage_clock_own_offset_seconds{instance="late"}', values: -600x60}
      - {series: 'auxstage_clock_own_offset_seconds{instance="sound"}', values: 0.2x60}
    promql_expr_test:
      - eval_time: 1h
        expr: &firing >-
          count by (alertname, job, instance, processor, mode, file_class, route, source, webhook)
          (ALERTS{alertstate="firing"})
        exp_samples:
          - {value: 1, labels: '{alertname="AuxstageDown", job="auxstage", instance="a"}'}
          - {value: 1, labels: '{alertname="AuxstageSourceFailing", source="dead"}'}
          - {value: 1, labels: '{alertname="AuxstageTokenExpiring", job="a"}'}
          - {value: 1, labels: '{alertname="AuxstageProcessorBlocked", processor="CO", mode="NRTI"}'}
          - {value: 1, labels: '{alertname="AuxstageProcessorDegraded", processor="NO2", mode="NRTI"}'}
          - {value: 1, labels: '{alertname="AuxstageProcessorBlockedSoon", processor="CO", mode="OFFL"}'}
          - {value: 1, labels: '{alertname="AuxstageDeliveryOverdue", file_class="OFFL"}'}
          - {value: 1, labels: '{alertname="AuxstageDeliveryRejected", job="a"}'}
          - {value: 1, labels: '{alertname="AuxstageDeliveryFailed", job="a"}'}
          - {value: 1, labels: '{alertname="AuxstageQueueStuck", job="a"}'}
          - {value: 1, labels: '{alertname="AuxstageIngestionSlow", job="a"}'}
          - {value: 1, labels: '{alertname="AuxstageSelectionSlow", route="select"}'}
          - {value: 1, labels: '{alertname="AuxstageClockDoubted", job="a"}'}
          - {value: 1, labels: '{alertname="AuxstageOwnClockOff", instance="late"}'}
          - {value: 1, labels: '{alertname="AuxstageWebhookBehind", webhook="dead"}'}
    alert_rule_test:
      - eval_time: 1h
        alertname: AuxstageProcessorBlockedSoon
        exp_alerts:
          - exp_labels: {severity: warning, processor: CO, mode: OFFL}
            exp_annotations:
              summary: CO OFFL is blocked in 2h 0m 0s, unless more arrives.

  - name: Several pods raise an alert once, and it outlasts their replacement
    interval: 1m
    input_series:
      - {series: 'up{job="auxstage", pod="new"}', values: 1x60}
      - {series: 'auxstage_queue_oldest_seconds{instance="1", pod="a"}', values: 3000x60}
      - {series: 'auxstage_queue_oldest_seconds{instance="2", pod="b"}', values: 3001x60}
      - {series: 'auxstage_overdue_deliveries{file_class="OFFL", pod="old"}', values: 1x55 stale}
      - {series: 'auxstage_overdue_deliveries{file_class="OFFL", pod="new"}', values: _x56 1x4}
      - {series: 'auxstage_processor_state{processor="CO", state="blocked", pod="old"}', values: 0x20 stale}
      - {series: 'auxstage_processor_state{processor="CO", state="blocked", pod="new"}', values: _x21 1x39}
      - {series: 'auxstage_processor_state{processor="CO", state="blocked", pod="other"}', values: _x21 1x39}
      - {series: 'auxstage_deliveries_total{state="failed", pod="old"}', values: 7x20 stale}
      - {series: 'auxstage_deliveries_total{state="failed", pod="new"}', values: _x22 8x38}
      - {series: 'auxstage_deliveries_total{state="rejected", pod="old"}', values: 7x20 stale}
      - {series: 'auxstage_deliveries_total{state="rejected", pod="new"}', values: _x22 7x38}
    promql_expr_test:
      - eval_time: 1h
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="AuxstageQueueStuck"}'}
          - {value: 1, labels: '{alertname="AuxstageDeliveryOverdue", file_class="OFFL"}'}
          - {value: 1, labels: '{alertname="AuxstageProcessorBlocked", processor="CO"}'}
          - {value: 1, labels: '{alertname="AuxstageDeliveryFailed"}'}

  - name: A service with no pod left is missed
    interval: 1m
    input_series:
      - {series: 'up{job="auxstage", pod="old"}', values: 1x20 stale}
    promql_expr_test:
      - eval_time: 1h
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="AuxstageAbsent"}'}
