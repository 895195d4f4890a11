# Alerts for bandd. Add this file to rule_files in prometheus.yml; the scrape job is named "bandd".
groups:
  - name: bandd
    rules:
      - alert: BanddDown
        expr: up{job="bandd"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "bandd on {{ $labels.instance }} does not answer."
      - alert: BanddDiskNotReady
        expr: bandd_disk_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Disk {{ $labels.disk }} is absent, failed or hung; GET it for the reason."
      - alert: BanddBandStillLocked
        expr: bandd_band_locked_by_reset == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Band {{ $labels.band }} of {{ $labels.disk }} has stayed locked since a restart."
      - alert: BanddWrongKeys
        expr: increase(bandd_wrong_keys_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} keeps getting wrong keys; the audit log names the caller."
      - alert: BanddKeyOld
        expr: bandd_band_key_age_seconds > 365 * 86400
        labels: {severity: info}
        annotations:
          summary: "The key of band {{ $labels.band }} of {{ $labels.disk }} is over a year old."
      - alert: BanddDiskNearlyAllocated
        expr: bandd_disk_allocated_bytes / bandd_disk_size_bytes > 0.9
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "Over 90% of {{ $labels.disk }} is allocated; a trim may give space back."
      - alert: BanddServerErrors
        expr: sum by (instance) (increase(bandd_http_requests_total{status="5xx"}[15m])) > 10
        labels: {severity: warning}
        annotations:
          summary: "bandd on {{ $labels.instance }} is failing requests."
      - alert: BanddKeysCanReachSwap
        expr: bandd_memory_lockable == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "bandd on {{ $labels.instance }} cannot lock memory; raise its memlock limit."
      - alert: BanddEscrowLagging
        expr: bandd_escrow_lag_seconds > 300
        labels: {severity: critical}
        annotations:
          summary: "Keys on {{ $labels.instance }} have not reached etcd for 5 minutes."
