# Example Prometheus alert rules. Scrape /metrics on each host, as the job `adalloc`, with a read token.
groups:
  - name: adalloc
    rules:
      - alert: AdallocGone
        expr: absent(adalloc_shards_down)
        for: 1m
        labels: { severity: page }
        annotations:
          summary: No host of adalloc can be scraped.

      - alert: AdallocHostDown
        expr: up{job="adalloc"} == 0
        for: 2m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      - alert: AdallocRefusing
        expr: sum by (status) (increase(adalloc_refusals_total{status!~"404|412|429"}[10m])) > 20
        labels: { severity: ticket }
        annotations:
          summary: Requests are getting {{ $labels.status }}. For 401 and 403, check the callers' tokens.

      - alert: AdallocStoreDown
        expr: adalloc_shards_down > 0
        for: 30s
        labels: { severity: page }
        annotations:
          summary: No paid ads on {{ $labels.instance }}. The service's log gives the cause.

      - alert: AdallocDecisionsMissed
        expr: >
          sum(rate(adalloc_decisions_total{reason="store_unavailable"}[5m]))
          > 0.001 * sum(rate(adalloc_decisions_total[5m]))
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Over 0.1% of decisions miss their deadline.

      - alert: AdallocSlow
        expr: >
          sum(rate(adalloc_request_seconds_bucket{le="0.005"}[5m]))
          < 0.99 * sum(rate(adalloc_request_seconds_count[5m]))
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: p99 is over 5 ms.

      - alert: AdallocOverloaded
        expr: rate(adalloc_overload_refusals_total[5m]) > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Requests are being refused. Add workers or shards.

      - alert: AdallocPricesStale
        expr: adalloc_price_age_seconds > 900 or adalloc_price_version == 0
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: The pricing job is not publishing. Budgets hold, but revenue suffers.

      - alert: AdallocUnknownCampaigns
        expr: rate(adalloc_unknown_campaigns_total[15m]) > 1
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: The ad server bids for campaigns that adalloc does not have.

      - alert: AdallocCampaignsNeedSomeone
        expr: max by (kind) (adalloc_alarms) > 0
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: '{{ $value }} campaigns have the alarm "{{ $labels.kind }}". The dashboard says why.'

      - alert: AdallocOddSettlements
        expr: increase(adalloc_hold_notices_total{notice=~"conflict|unknown|unbilled"}[1h]) > 10
        labels: { severity: ticket }
        annotations:
          summary: Settlements are {{ $labels.notice }}.

      - alert: AdallocStoreWentBack
        expr: increase(adalloc_store_falls_total[1h]) > 0
        labels: { severity: ticket }
        annotations:
          summary: The store lost writes. Spend was put back, but not holds, caps or edits.

      - alert: AdallocNoticesDropped
        expr: increase(adalloc_notices_dropped_total[1h]) > 0
        labels: { severity: ticket }
        annotations:
          summary: Impressions or clicks were lost to an outage, and are not billed.

      - alert: AdallocEventsDropped
        expr: increase(adalloc_events_dropped_total[1h]) > 0
        labels: { severity: ticket }
        annotations:
          summary: The event log lacks events, because its disk was slow or full.

      - alert: AdallocChargesInDoubt
        expr: increase(adalloc_charges_in_doubt_total[1h]) > 0
        labels: { severity: ticket }
        annotations:
          summary: After an outage, charges may stand for ads that were never served.
