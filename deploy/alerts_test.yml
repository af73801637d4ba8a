# promtool test rules deploy/alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: an outage alerts, unless the endpoint is paused
    interval: 1m
    input_series:
      - {series: 'srgpd_backend_up{endpoint="/a"}', values: 0x10}
      - {series: 'srgpd_backend_up{endpoint="/b"}', values: 0x10}
      - {series: 'srgpd_paused{endpoint="/a"}', values: 0x10}
      - {series: 'srgpd_paused{endpoint="/b"}', values: 1x10}
    promql_expr_test:
      - expr: count by (alertname, endpoint) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{alertname="SrgpdBackendDown", endpoint="/a"}', value: 1}]
  - name: what all nodes report of their store alerts once
    interval: 1m
    input_series:
      - {series: 'srgpd_attention_calls{instance="a"}', values: 2x10}
      - {series: 'srgpd_attention_calls{instance="b"}', values: 2x10}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{alertname="SrgpdCallsNeedAnOperator"}', value: 1}]
