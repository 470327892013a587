rule_files: [../../packaging/monitoring/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'srv6_relay_port_up{port="west"}', values: 1 1 0 0 0}
      - {series: srv6_relay_buffers, values: 8000x4}
      - {series: srv6_relay_free_buffers, values: 4000 4000 100 100 100}
    alert_rule_test:
      - {eval_time: 2m, alertname: Srv6RelayPortDown}
      - eval_time: 4m
        alertname: Srv6RelayPortDown
        exp_alerts:
          - exp_labels: {severity: warning, port: west}
            exp_annotations: {summary: Port west is down.}
      - {eval_time: 1m, alertname: Srv6RelayBuffersLow}
      - eval_time: 4m
        alertname: Srv6RelayBuffersLow
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Nearly all packet buffers are in use.}
