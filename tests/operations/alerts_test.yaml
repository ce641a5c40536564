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
      - {series: 'auxstage_deliveries_total{state="rejected", instance="a"}', values: 3x30 4x30}
      - {series: 'auxstage_deliveries_total{state="rejected", instance="b"}', values: 3x60}
      - {series: 'auxstage_deliveries_total{state="failed", instance="a"}', values: 0x30 1x30}
      - {series: 'auxstage_deliveries_total{state="failed", instance="b"}', values: 1x60}
      - {series: 'auxstage_queue_oldest_seconds{instance="a"}', values: 0+60x60}
      - {series: 'auxstage_queue_oldest_seconds{instance="b"}', values: 100x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{instance="a", le="900.0"}', values: 0+1x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{instance="a", le="3600.0"}', values: 0+2x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{instance="a", le="+Inf"}', values: 0+2x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{instance="b", le="900.0"}', values: 0+2x60}
      - {series: 'auxstage_arrival_to_selectable_seconds_bucket{instance="b", le="+Inf"}', values: 0+2x60}
      - {series: 'auxstage_selection_seconds_bucket{route="select", le="1.0"}', values: 0+1x60}
      - {series: 'auxstage_selection_seconds_bucket{route="select", le="5.0"}', values: 0+2x60}
      - {series: 'auxstage_selection_seconds_bucket{route="select", le="+Inf"}', values: 0+2x60}
      - {series: 'auxstage_selection_seconds_bucket{route="resolve_many", le="5.0"}', values: 0+2x60}
      - {series: 'auxstage_selection_seconds_bucket{route="resolve_many", le="+Inf"}', values: 0+2x60}
      - {series: 'auxstage_webhook_oldest_seconds{webhook="dead"}', values: 0+60x60}
      - {series: 'auxstage_webhook_oldest_seconds{webhook="sound"}', values: 2x60}
    promql_expr_test:
      - eval_time: 1h
        expr: count by (alertname, instance, processor, mode, file_class, route, webhook) (ALERTS{alertstate="firing"})
        exp_samples:
          - {value: 1, labels: '{alertname="AuxstageDown", instance="a"}'}
          - {value: 1, labels: '{alertname="AuxstageProcessorBlocked", processor="CO", mode="NRTI"}'}
          - {value: 1, labels: '{alertname="AuxstageProcessorDegraded", processor="NO2", mode="NRTI"}'}
          - {value: 1, labels: '{alertname="AuxstageProcessorBlockedSoon", processor="CO", mode="OFFL"}'}
          - {value: 1, labels: '{alertname="AuxstageDeliveryOverdue", file_class="OFFL"}'}
          - {value: 1, labels: '{alertname="AuxstageDeliveryRejected", instance="a"}'}
          - {value: 1, labels: '{alertname="AuxstageDeliveryFailed", instance="a"}'}
          - {value: 1, labels: '{alertname="AuxstageQueueStuck", instance="a"}'}
          - {value: 1, labels: '{alertname="AuxstageIngestionSlow", instance="a"}'}
          - {value: 1, labels: '{alertname="AuxstageSelectionSlow", route="select"}'}
          - {value: 1, labels: '{alertname="AuxstageWebhookBehind", webhook="dead"}'}
    alert_rule_test:
      - eval_time: 1h
        alertname: AuxstageProcessorBlockedSoon
        exp_alerts:
          - exp_labels: {severity: warning, processor: CO, mode: OFFL}
            exp_annotations:
              summary: CO OFFL is blocked in 2h 0m 0s, unless more arrives.
