rule_files: [../../config/alerts.yaml]
tests:
  # Gateway a is well throughout, though its health checks fail. Gateway b goes wrong in every way after ten minutes.
  - interval: 1m
    input_series:
      - { series: 'up{job="logcabin-gateway",instance="a"}', values: 1x30 }
      - { series: 'up{job="logcabin-gateway",instance="b"}', values: 1x9 0x20 }
      - { series: 'logcabin_gateway_cluster_up{instance="a"}', values: 1x30 }
      - { series: 'logcabin_gateway_cluster_up{instance="b"}', values: 1x9 0x20 }
      - { series: 'logcabin_gateway_requests_total{instance="a",operation="readFile",status="404"}', values: 0+100x30 }
      - { series: 'logcabin_gateway_requests_total{instance="a",operation="checkReady",status="503"}', values: 0+60x30 }
      - { series: 'logcabin_gateway_requests_total{instance="b",operation="readFile",status="200"}', values: 0+100x30 }
      - {
          series: 'logcabin_gateway_requests_total{instance="b",operation="readFile",status="503"}',
          values: 0x9 0+20x20,
        }
      - series: 'logcabin_gateway_request_duration_seconds_bucket{instance="b",operation="readFile",le="0.512"}'
        values: 0+100x9 900x20
      - series: 'logcabin_gateway_request_duration_seconds_bucket{instance="b",operation="readFile",le="2.048"}'
        values: 0+100x30
      - series: 'logcabin_gateway_request_duration_seconds_bucket{instance="b",operation="readFile",le="+Inf"}'
        values: 0+100x30
      - { series: 'logcabin_gateway_limit_used_ratio{instance="a",limit="connections"}', values: 0.5x30 }
      - { series: 'logcabin_gateway_limit_used_ratio{instance="b",limit="connections"}', values: 0.5x9 0.9x20 }
    alert_rule_test:
      - { eval_time: 29m, alertname: LogCabinServerDown, exp_alerts: [] }
      - { eval_time: 15m, alertname: LogCabinGatewayErrors, exp_alerts: [] }
      - { eval_time: 15m, alertname: LogCabinGatewaySlow, exp_alerts: [] }
      - eval_time: 29m
        alertname: LogCabinGatewayDown
        exp_alerts:
          - exp_labels: { severity: warning, job: logcabin-gateway, instance: b }
            exp_annotations: { summary: "The gateway b is not answering, or refuses Prometheus's token." }
      - eval_time: 29m
        alertname: LogCabinGatewayCutOff
        exp_alerts:
          - exp_labels: { severity: critical, instance: b }
            exp_annotations: { summary: The gateway b cannot reach a leader. Its /v1/status says why. }
      - eval_time: 29m
        alertname: LogCabinGatewayErrors
        exp_alerts:
          - exp_labels: { severity: warning, instance: b }
            exp_annotations: { summary: The gateway b fails over 5% of its requests. Read its log. }
      - eval_time: 29m
        alertname: LogCabinGatewaySlow
        exp_alerts:
          - exp_labels: { severity: warning, instance: b }
            exp_annotations:
              { summary: "Requests to the gateway b take over a second. Check its CPU, and the cluster." }
      - eval_time: 29m
        alertname: LogCabinGatewayNearlyFull
        exp_alerts:
          - exp_labels: { severity: warning, instance: b, limit: connections }
            exp_annotations: { summary: The gateway b is near its limit of connections. Add a gateway. }
