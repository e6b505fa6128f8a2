# Prometheus alert rules. They expect each cluster's servers to be scraped as one job whose name starts with "logcabin".
# Its gateways are another, whose name also ends with "-gateway".
groups:
  - name: logcabin
    rules:
      - alert: LogCabinServerDown
        expr: up{job=~"logcabin.*", job!~".*-gateway"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not answering. Run `logcabin status`."
      - alert: LogCabinNoLeader
        expr: max by (job) (logcabin_is_leader) == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} has no leader, so it serves nothing. Run `logcabin status`."
      - alert: LogCabinNoSpareServer
        expr: >
          sum by (job, instance) (logcabin_peer_up) + 1 <= on (job, instance) floor(logcabin_members / 2) + 1
          and on (job, instance) logcabin_members > 2
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "One more failure stops {{ $labels.job }}. Bring back or replace the missing members."
      - alert: LogCabinServerRefusesPeers
        expr: logcabin_has_problem == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has wiped, copied, forked or foreign storage. Its log gives the remedy."
      - alert: LogCabinStorageDamaged
        expr: logcabin_storage_damaged == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The storage of {{ $labels.instance }} is damaged, and is not being rebuilt. Its log gives the remedy."
      - alert: LogCabinFolderSetAside
        expr: logcabin_damaged_folders > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} was rebuilt after damage. Check its disk, and take the damaged folder away."
      - alert: LogCabinFrequentReadmissions
        expr: sum by (job) (increase(logcabin_readmissions_total[1h])) > 3
        labels: { severity: warning }
        annotations:
          summary: "Servers of {{ $labels.job }} keep losing their storage. Check that storagePath is on a lasting disk."
      - alert: LogCabinStateWasWrong
        expr: increase(logcabin_state_faults_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} had a wrong state ({{ $labels.cause }}). Check its memory, and keep its evidence folder."
      - alert: LogCabinStateStaysWrong
        expr: logcabin_state_wrong == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has a wrong state, and serves nobody. `logcabin status` gives the remedy."
      - alert: LogCabinStateDisputed
        expr: logcabin_state_disputed == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} differs from another member, and no majority decides. Run `logcabin verify`."
      - alert: LogCabinDiskWasDamaged
        expr: increase(logcabin_disk_damage_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} found damage in its files. Check its disk."
      - alert: LogCabinDiskStaysDamaged
        expr: logcabin_disk_damaged == 1
        for: 30m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has damaged files, and would not start again. `logcabin status` gives the remedy."
      - alert: LogCabinSelfChecksOverdue
        expr: >
          (time() - logcabin_state_checked_timestamp_seconds > 86400 or time() - logcabin_disk_checked_timestamp_seconds > 86400)
          and time() - process_start_time_seconds > 86400 and logcabin_state_machine_version >= 4
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has not passed its self-checks for a day. Run `logcabin verify`, and read its log."
      - alert: LogCabinMemberLagging
        expr: logcabin_peer_lag_entries > 100000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Server {{ $labels.peer }} is {{ $value }} entries behind. Check its disk and network."
      - alert: LogCabinObserverDown
        expr: logcabin_observer_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The leader does not hear from observer {{ $labels.observer }}. Bring it back, or remove it."
      - alert: LogCabinFrequentElections
        expr: max by (job) (changes(logcabin_term[15m])) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} keeps changing leader. Check the network, and the event loop delay."
      - alert: LogCabinSlowDisk
        expr: histogram_quantile(0.99, rate(logcabin_sync_duration_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Syncs on {{ $labels.instance }} take over 250 ms. Give it a faster or quieter disk."
      - alert: LogCabinEventLoopStalls
        expr: histogram_quantile(0.99, rate(logcabin_event_loop_delay_seconds_bucket[5m])) > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} stalls for over 200 ms. It is short of CPU or memory."
      - alert: LogCabinTreeNearlyFull
        expr: logcabin_tree_bytes / logcabin_tree_limit_bytes > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The tree on {{ $labels.instance }} is over 80% full. Remove files, or raise maxTreeBytes."
      - alert: LogCabinRefusingClients
        expr: rate(logcabin_refusals_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps refusing clients ({{ $labels.reason }})."
      - alert: LogCabinCertificateExpiring
        expr: logcabin_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The certificate of {{ $labels.instance }}, or its authority, has under 14 days left. Renew it."
      - alert: LogCabinCertificateUnusable
        expr: logcabin_certificate_usable == 0
        labels: { severity: critical }
        annotations:
          summary: "The certificate of {{ $labels.instance }} is expired or revoked, so it cannot serve. Replace it."
      - alert: LogCabinCertificateFilesRefused
        expr: logcabin_certificate_files_refused == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A TLS file on {{ $labels.instance }} is bad, and it would not start again. Its log gives the remedy."
      - alert: LogCabinRevocationListStale
        expr: logcabin_revocation_list_stale_timestamp_seconds < time()
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} may not know of recent revocations. Replace its tlsCrlFile."
      - alert: LogCabinAuditLinesDropped
        expr: increase(logcabin_dropped_audit_lines_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The audit trail of {{ $labels.instance }} has gaps. Check the disk or the reader of auditLogFile."
  - name: logcabin-gateway
    rules:
      - alert: LogCabinGatewayDown
        expr: up{job=~"logcabin.*-gateway"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The gateway {{ $labels.instance }} is not answering, or refuses Prometheus's token."
      - alert: LogCabinGatewayCutOff
        expr: logcabin_gateway_cluster_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The gateway {{ $labels.instance }} cannot reach a leader. Its /v1/status says why."
      - alert: LogCabinGatewayErrors
        expr: >
          sum by (job, instance) (rate(logcabin_gateway_requests_total{status=~"5..", operation!~"check.*|getMetrics"}[5m]))
          / sum by (job, instance) (rate(logcabin_gateway_requests_total{operation!~"check.*|getMetrics"}[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The gateway {{ $labels.instance }} fails over 5% of its requests. Read its log."
      - alert: LogCabinGatewaySlow
        expr: >
          histogram_quantile(0.99, sum by (job, instance, le)
          (rate(logcabin_gateway_request_duration_seconds_bucket{operation=~"readFile|writeFile|runTransaction|renewLease"}[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Requests to the gateway {{ $labels.instance }} take over a second. Check its CPU, and the cluster."
      - alert: LogCabinGatewayNearlyFull
        expr: logcabin_gateway_limit_used_ratio > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The gateway {{ $labels.instance }} is near its limit of {{ $labels.limit }}. Add a gateway."
