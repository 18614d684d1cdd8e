# Alert rules for both apps. Scrape /ric/v1/metrics every 5 to 15 s, under jobs whose names start
# with "aerocell". A spell that falls between two scrapes is in GET /v1/events, and in the counters.
groups:
  - name: aerocell-uavs
    rules:
      - alert: UavCutOff
        expr: aerocell_event{kind=~"under_lifeline|lost|unmeasured"}
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.uav }} at {{ $labels.node }}: {{ $labels.kind }}, cause {{ $labels.cause }}"
      - alert: UavUnderFloor
        expr: max by (node, uav) (aerocell_event{kind=~"under_floor|given_up"})
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.uav }} at {{ $labels.node }} does not get its floor"
      - alert: UavReportsInDoubt
        expr: aerocell_event{kind=~"stuck_reading|frozen_position|no_position|claimed_twice"}
        for: 10s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.uav }} at {{ $labels.node }}: {{ $labels.kind }}"
      - alert: ManyShortSpells
        expr: sum by (cause) (increase(aerocell_events_total{kind="under_floor"}[5m])) > 30
        labels: {severity: warning}
        annotations:
          summary: "Over 30 spells under the floor in five minutes, cause {{ $labels.cause }}"
  - name: aerocell-network
    rules:
      - alert: OruFailed
        expr: aerocell_event{kind=~"oru_down|oru_suspect"}
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.oru }} at {{ $labels.node }}: {{ $labels.kind }}"
      - alert: NodeLost
        expr: aerocell_event{kind="node_lost"}
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.node }} has stopped reporting"
      - alert: ControlsNotApplied
        expr: aerocell_node_controlled == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.node }} does not apply its controls"
  - name: aerocell-services
    rules:
      - alert: ServiceDown
        expr: up{job=~"aerocell.*"} == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: NoXapp
        expr: absent(aerocell_e2_nodes)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No xApp is scraped, so nothing is known of the UAVs"
      - alert: RedisDown
        expr: aerocell_redis_up == 0
        for: 15s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Redis"
      - alert: NoMap
        expr: aerocell_csi_from_map == 0 and aerocell_uavs > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} flies on the 3GPP model"
      - alert: LoopLate
        expr: rate(aerocell_missed_periods_total[1m]) > 0.5
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The xApp misses periods of {{ $labels.node }}"
