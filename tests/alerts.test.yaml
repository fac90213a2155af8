# For `promtool test rules`.
rule_files: [../config/alerts.yaml]
tests:
  - name: all is well, and then every host is gone
    interval: 1m
    input_series:
      - { series: 'adalloc_shards_down{instance="a"}', values: 0x10 stale }
      - { series: 'up{job="adalloc", instance="a"}', values: 1x10 0x10 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 10m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="AdallocGone"}', value: 1 }
          - { labels: '{alertname="AdallocHostDown"}', value: 1 }

  - name: each trouble fires its alert
    interval: 1m
    input_series:
      - { series: adalloc_shards_down, values: 1x60 }
      - { series: 'adalloc_refusals_total{status="401"}', values: 0x55 50x4 }
      - { series: 'adalloc_decisions_total{reason="store_unavailable"}', values: 0+1x60 }
      - { series: 'adalloc_request_seconds_bucket{le="0.005"}', values: 0+98x60 }
      - { series: adalloc_request_seconds_count, values: 0+100x60 }
      - { series: adalloc_overload_refusals_total, values: 0+1x60 }
      - { series: adalloc_price_age_seconds, values: 0+60x60 }
      - { series: adalloc_unknown_campaigns_total, values: 0+100x60 }
      - { series: 'adalloc_hold_notices_total{notice="conflict"}', values: 0+1x60 }
      - { series: adalloc_store_falls_total, values: 0x30 1x29 }
      - { series: adalloc_notices_dropped_total, values: 0x30 1x29 }
      - { series: adalloc_charges_in_doubt_total, values: 0x30 1x29 }
      - { series: adalloc_events_dropped_total, values: 0x30 1x29 }
      - { series: 'adalloc_alarms{kind="overbooked"}', values: 2x60 }
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 60m
        exp_samples: [{ labels: "{}", value: 13 }]
