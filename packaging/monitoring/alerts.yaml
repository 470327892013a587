# Add this file to `rule_files` in prometheus.yml.
groups:
  - name: srv6-relay
    rules:
      - alert: Srv6RelayPortDown
        expr: srv6_relay_port_up == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Port {{ $labels.port }} is down."}
      - alert: Srv6RelayPolicyInvalid
        expr: srv6_relay_invalid_policies > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "A policy has no valid list; see `show policies`."}
      - alert: Srv6RelayNeighborSilent
        expr: srv6_relay_neighbors{state="failed"} > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A neighbour does not answer; see `show neighbors`."}
      - alert: Srv6RelayReloadFailed
        expr: srv6_relay_last_reload_failed == 1
        for: 0m
        labels: {severity: warning}
        annotations: {summary: "The node runs on an older configuration than its file."}
      - alert: Srv6RelayBuffersLow
        expr: srv6_relay_free_buffers / srv6_relay_buffers < 0.05
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Nearly all packet buffers are in use."}
      - alert: Srv6RelayWorkerBusy
        expr: rate(srv6_relay_worker_busy_seconds_total[5m]) > 0.95
        for: 10m
        labels: {severity: info}
        annotations: {summary: "Worker {{ $labels.worker }} has hardly any idle time."}
      - alert: Srv6RelayFramesMissed
        expr: rate(srv6_relay_port_missed_packets_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Port {{ $labels.port }} loses frames that no worker fetches in time."}
      - alert: Srv6RelayRelayTableFull
        expr: rate(srv6_relay_events_total{event="relay-bypassed"}[5m]) > 0 or rate(srv6_relay_drops_total{reason="relay-table-full"}[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A relay table is full; raise `max_entries`."}
      - alert: Srv6RelayRoutesLost
        expr: srv6_relay_routes < 0.5 * srv6_relay_routes offset 10m
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Half of the routes from {{ $labels.origin }} have gone."}
      - alert: Srv6RelayRoutingDisconnected
        expr: srv6_relay_linux_connected == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "zebra is not connected, and its routes go after `linux.hold`."}
