# Prometheus rules. A node that is gone has no metrics: alert on your job's "up" too.
groups:
  - name: srgpd
    rules:
      - alert: SrgpdCallsNeedAnOperator
        expr: max without (instance) (srgpd_attention_calls) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Unknown outcomes and parked callbacks: {{ $value }}. Run srgpd calls --attention."
      - alert: SrgpdNotReady
        expr: srgpd_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} takes no calls. /_/ready says why."
      - alert: SrgpdDiskFull
        expr: srgpd_store_full == 1
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} is full. Make room, or shorten retention and reload."
      - alert: SrgpdStoreDamaged
        expr: srgpd_store_damaged == 1
        labels: {severity: critical}
        annotations:
          summary: "The store of {{ $labels.instance }} is damaged. Stop it, and run srgpd fsck."
      - alert: SrgpdBackendDown
        expr: srgpd_backend_up == 0 and srgpd_paused == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The backend of {{ $labels.endpoint }} cannot be reached, and its calls will time out in the queue."
      - alert: SrgpdAddressDown
        expr: srgpd_address_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.address }} is down, and the other addresses of {{ $labels.endpoint }} have its calls."
      - alert: SrgpdQueueFilling
        expr: max without (instance) (srgpd_queued_calls / srgpd_queued_limit) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The queue of {{ $labels.endpoint }} is over 80% full."
      - alert: SrgpdCallsUndelivered
        expr: sum without (instance) (increase(srgpd_calls_total{state="undelivered"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Calls to {{ $labels.endpoint }} were turned away, or timed out in the queue."
      - alert: SrgpdRefusingCalls
        expr: rate(srgpd_refusals_total{status="503"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps answering 503: a full disk or queue, or a client over its rate."
      - alert: SrgpdLeftPaused
        expr: max without (instance) (srgpd_paused) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.endpoint }} is still paused. Run srgpd resume."
      - alert: SrgpdReloadFailed
        expr: srgpd_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new settings. Its log says why."
