# For `promtool test rules`.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 5s
tests:
  - name: a sound network raises nothing
    interval: 5s
    input_series:
      - {series: 'up{job="aerocell-xapp"}', values: 1x60}
      - {series: aerocell_e2_nodes, values: 1x60}
      - {series: aerocell_redis_up, values: 1x60}
      - {series: 'aerocell_node_controlled{node="du"}', values: 1x60}
      - {series: 'aerocell_csi_from_map{node="du"}', values: 0x60}
      - {series: 'aerocell_uavs{node="du"}', values: 0x60}
      - {series: 'aerocell_missed_periods_total{node="du"}', values: 0+1x60}
      - {series: 'aerocell_events_total{kind="under_floor", cause="shadow"}', values: 0+0.2x60}
      - {series: 'aerocell_event{kind="weak_ahead", node="du", uav="u"}', values: 1x60}
      - {series: 'aerocell_event{kind="under_floor", node="du", uav="u"}', values: 1 stale}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[5m])', eval_time: 5m, exp_samples: []}
  - name: each fault raises its alert
    interval: 5s
    input_series:
      - {series: 'up{job="aerocell-rapp"}', values: 0x60}
      - {series: aerocell_redis_up, values: 0x60}
      - {series: 'aerocell_node_controlled{node="du"}', values: 0x60}
      - {series: 'aerocell_csi_from_map{node="du"}', values: 0x60}
      - {series: 'aerocell_uavs{node="du"}', values: 3x60}
      - {series: 'aerocell_missed_periods_total{node="du"}', values: 0+9x60}
      - {series: 'aerocell_events_total{kind="under_floor", cause="shadow"}', values: 0+1x60}
      - {series: 'aerocell_event{kind="lost", cause="shadow", node="du", uav="u"}', values: 1x60}
      - {series: 'aerocell_event{kind="given_up", node="du", uav="v"}', values: 1x60}
      - {series: 'aerocell_event{kind="stuck_reading", node="du", uav="w"}', values: 1x60}
      - {series: 'aerocell_event{kind="oru_suspect", node="du", oru="r"}', values: 1x60}
      - {series: 'aerocell_event{kind="node_lost", node="du"}', values: 1x60}
    promql_expr_test:
      - expr: 'count(count by (alertname) (ALERTS{alertstate="firing"}))'
        eval_time: 5m
        exp_samples: [{value: 12}]
    alert_rule_test:
      - alertname: UavCutOff
        eval_time: 5s
        exp_alerts:
          - exp_labels: {severity: critical, kind: lost, cause: shadow, node: du, uav: u}
            exp_annotations: {summary: "u at du: lost, cause shadow"}
