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
