rule_files: [../../config/alerts.yaml]
tests:
  # A follower dies after ten minutes, and leadership is lost after twenty.
  - interval: 1m
    input_series:
      - { series: 'logcabin_members{job="logcabin",instance="a"}', values: 3x30 }
      - { series: 'logcabin_is_leader{job="logcabin",instance="a"}', values: 1x19 0x10 }
      - { series: 'logcabin_peer_up{job="logcabin",instance="a",peer="2"}', values: 1x19 stale }
      - { series: 'logcabin_peer_up{job="logcabin",instance="a",peer="3"}', values: 1x9 0x9 stale }
      - { series: 'logcabin_observer_up{job="logcabin",instance="a",observer="4"}', values: 0x8 1x10 stale }
    alert_rule_test:
      - eval_time: 7m
        alertname: LogCabinObserverDown
        exp_alerts:
          - exp_labels: { severity: warning, job: logcabin, instance: a, observer: "4" }
            exp_annotations: { summary: "The leader does not hear from observer 4. Bring it back, or remove it." }
      - { eval_time: 9m, alertname: LogCabinNoSpareServer, exp_alerts: [] }
      - eval_time: 18m
        alertname: LogCabinNoSpareServer
        exp_alerts:
          - exp_labels: { severity: critical, job: logcabin, instance: a }
            exp_annotations: { summary: One more failure stops logcabin. Bring back or replace the missing members. }
      - { eval_time: 18m, alertname: LogCabinNoLeader, exp_alerts: [] }
      - eval_time: 25m
        alertname: LogCabinNoLeader
        exp_alerts:
          - exp_labels: { severity: critical, job: logcabin }
            exp_annotations: { summary: "logcabin has no leader, so it serves nothing. Run `logcabin status`." }
  # A certificate has 14 days left after ten minutes, and a revocation list is due after twenty.
  - interval: 1m
    input_series:
      - { series: 'logcabin_certificate_expiry_timestamp_seconds{instance="a"}', values: 1210200x30 }
      - { series: 'logcabin_revocation_list_stale_timestamp_seconds{instance="a"}', values: 1200x30 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LogCabinCertificateExpiring, exp_alerts: [] }
      - eval_time: 11m
        alertname: LogCabinCertificateExpiring
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "The certificate of a, or its authority, has under 14 days left. Renew it." }
      - { eval_time: 19m, alertname: LogCabinRevocationListStale, exp_alerts: [] }
      - eval_time: 21m
        alertname: LogCabinRevocationListStale
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: a may not know of recent revocations. Replace its tlsCrlFile. }
  # After ten minutes, a goes wrong and mends, and b goes wrong for good. After a day, only a's checks are fresh.
  - interval: 1m
    input_series:
      - { series: 'logcabin_state_faults_total{instance="a",cause="rot"}', values: 0x9 1x90 }
      - { series: 'logcabin_disk_damage_total{instance="a"}', values: 0x9 1x90 }
      - { series: 'logcabin_state_wrong{instance="a"}', values: 0x9 1 0x90 }
      - { series: 'logcabin_disk_damaged{instance="a"}', values: 0x9 1 0x90 }
      - { series: 'logcabin_state_wrong{instance="b"}', values: 0x9 1x90 }
      - { series: 'logcabin_state_disputed{instance="b"}', values: 0x9 1x90 }
      - { series: 'logcabin_disk_damaged{instance="b"}', values: 0x9 1x90 }
      - { series: 'process_start_time_seconds{instance="a"}', values: 0x1500 }
      - { series: 'logcabin_state_machine_version{instance="a"}', values: 4x1500 }
      - { series: 'logcabin_disk_checked_timestamp_seconds{instance="a"}', values: 0+60x1500 }
      - { series: 'logcabin_state_checked_timestamp_seconds{instance="a"}', values: 0+60x1500 }
      - { series: 'process_start_time_seconds{instance="b"}', values: 0x1500 }
      - { series: 'logcabin_state_machine_version{instance="b"}', values: 4x1500 }
      - { series: 'logcabin_disk_checked_timestamp_seconds{instance="b"}', values: 0+60x1500 }
      - { series: 'logcabin_state_checked_timestamp_seconds{instance="b"}', values: 0x1500 }
    alert_rule_test:
      - { eval_time: 9m, alertname: LogCabinStateWasWrong, exp_alerts: [] }
      - { eval_time: 80m, alertname: LogCabinStateWasWrong, exp_alerts: [] }
      - { eval_time: 23h, alertname: LogCabinSelfChecksOverdue, exp_alerts: [] }
      - eval_time: 20m
        alertname: LogCabinStateWasWrong
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, cause: rot }
            exp_annotations: { summary: "a had a wrong state (rot). Check its memory, and keep its evidence folder." }
      - eval_time: 20m
        alertname: LogCabinStateStaysWrong
        exp_alerts:
          - exp_labels: { severity: critical, instance: b }
            exp_annotations: { summary: "b has a wrong state, and serves nobody. `logcabin status` gives the remedy." }
      - eval_time: 20m
        alertname: LogCabinStateDisputed
        exp_alerts:
          - exp_labels: { severity: critical, instance: b }
            exp_annotations:
              { summary: "b differs from another member, and no majority decides. Run `logcabin verify`." }
      - eval_time: 20m
        alertname: LogCabinDiskWasDamaged
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "a found damage in its files. Check its disk." }
      - eval_time: 45m
        alertname: LogCabinDiskStaysDamaged
        exp_alerts:
          - exp_labels: { severity: critical, instance: b }
            exp_annotations:
              { summary: "b has damaged files, and would not start again. `logcabin status` gives the remedy." }
      - eval_time: 25h
        alertname: LogCabinSelfChecksOverdue
        exp_alerts:
          - exp_labels: { severity: warning, instance: b }
            exp_annotations:
              { summary: "b has not passed its self-checks for a day. Run `logcabin verify`, and read its log." }
