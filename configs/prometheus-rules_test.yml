# promtool test rules configs/prometheus-rules_test.yml
rule_files: [prometheus-rules.yml]
evaluation_interval: 1m

tests:
  - name: a rack that stops answering, and no other job's target
    interval: 1m
    input_series:
      - {series: 'up{job="roipd", instance="north"}', values: 1 1 0x5}
      - {series: 'up{job="roipd", instance="south"}', values: 1x7}
      - {series: 'up{job="node", instance="north"}', values: 0x7}
    alert_rule_test:
      - {eval_time: 2m, alertname: RoipdRackDown, exp_alerts: []}
      - eval_time: 3m
        alertname: RoipdRackDown
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd, instance: north}
            exp_annotations:
              summary: 'Rack north does not answer'
              runbook: docs/howto/runbook.md#roipdrackdown

  - name: a failover is no split, and two homes are
    interval: 1m
    input_series:
      - {series: 'roipd_talkgroup_home{job="roipd", instance="north", talkgroup="1"}', values: 1 1 stale _ 1x4}
      - {series: 'roipd_talkgroup_home{job="roipd", instance="south", talkgroup="1"}', values: 0 0 1x6}
      - {series: 'roipd_talkgroup_home{job="roipd-other", instance="east", talkgroup="1"}', values: 1x8}
      - {series: 'roipd_alarms{job="roipd", instance="south", kind="rack_unreachable"}', values: 0 0 1x6}
    alert_rule_test:
      - {eval_time: 1m, alertname: RoipdRackUnreachable, exp_alerts: []}
      - eval_time: 3m
        alertname: RoipdRackUnreachable
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd}
            exp_annotations:
              summary: 'Racks that the others cannot reach: 1'
              runbook: docs/howto/runbook.md#roipdrackunreachable
      - {eval_time: 3m, alertname: RoipdSplit, exp_alerts: []}
      - eval_time: 5m
        alertname: RoipdSplit
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd}
            exp_annotations:
              summary: 'The site is split; talk groups with two homes: 1'
              runbook: docs/howto/runbook.md#roipdsplit

  - name: no standby counts only in a cluster
    interval: 1m
    input_series:
      - {series: 'roipd_talkgroups_without_standby{job="roipd", instance="north"}', values: 0 3x9}
      - {series: 'roipd_rack_up{job="roipd", instance="north", rack="north"}', values: 1x10}
      - {series: 'roipd_rack_up{job="roipd", instance="north", rack="south"}', values: 1 0x9}
      - {series: 'roipd_talkgroups_without_standby{job="roipd-lone", instance="east"}', values: 5x10}
      - {series: 'roipd_rack_up{job="roipd-lone", instance="east", rack="east"}', values: 1x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: RoipdNoStandby, exp_alerts: []}
      - eval_time: 7m
        alertname: RoipdNoStandby
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, instance: north}
            exp_annotations:
              summary: 'Talk groups on north with no standby: 3'
              runbook: docs/howto/runbook.md#roipdnostandby

  - name: modules, of which a drained one pages nobody
    interval: 1m
    input_series:
      - {series: 'roipd_module_state{job="roipd", instance="north", module="hill", state="down"}', values: 0 1x9}
      - {series: 'roipd_module_state{job="roipd", instance="north", module="dale", state="waiting"}', values: 1x10}
      - {series: 'roipd_module_state{job="roipd", instance="north", module="spare", state="draining"}', values: 1x10}
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="leg_without_module"}', values: 0 2x9}
      - {series: 'roipd_alarms{job="roipd", instance="south", kind="leg_without_module"}', values: 0 2x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: RoipdModuleDown, exp_alerts: []}
      - eval_time: 2m
        alertname: RoipdModuleDown
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd, instance: north, module: hill, state: down}
            exp_annotations:
              summary: 'Module hill is down'
              runbook: docs/howto/runbook.md#roipdmoduledown
      - {eval_time: 4m, alertname: RoipdModuleNotLinked, exp_alerts: []}
      - eval_time: 6m
        alertname: RoipdModuleNotLinked
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, instance: north, module: dale, state: waiting}
            exp_annotations:
              summary: 'Module dale has no link or repeater'
              runbook: docs/howto/runbook.md#roipdmodulenotlinked
      - {eval_time: 1m, alertname: RoipdOffTheAir, exp_alerts: []}
      - eval_time: 3m
        alertname: RoipdOffTheAir
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd}
            exp_annotations:
              summary: 'Legs that no module can serve: 2'
              runbook: docs/howto/runbook.md#roipdofftheair

  - name: an emergency pages once and at once, until it is acknowledged
    interval: 1m
    input_series:
      - {series: 'roipd_emergencies_active{job="roipd", instance="north", talkgroup="1"}', values: 0 1 1 0}
      - {series: 'roipd_emergencies_active{job="roipd", instance="south", talkgroup="1"}', values: 0 1 1 0}
    alert_rule_test:
      - eval_time: 1m
        alertname: RoipdEmergency
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd, talkgroup: "1"}
            exp_annotations:
              summary: 'EMERGENCY in talk group 1'
              runbook: docs/howto/runbook.md#roipdemergency
      - {eval_time: 3m, alertname: RoipdEmergency, exp_alerts: []}

  - name: the first stuck talker, a later one, and one that goes on; not one from before Prometheus started
    interval: 1m
    input_series:
      - {series: 'roipd_build_info{job="roipd", instance="north"}', values: 1x70}
      - {series: 'roipd_calls_ended_total{job="roipd", instance="north", talkgroup="1", reason="time_limit"}', values: _x15 1x19 2x35}
      - {series: 'roipd_frames_dropped_total{job="roipd", instance="north", talkgroup="1", reason="time_limit"}', values: _x35 3000+3000x20 63000x14}
      - {series: 'roipd_calls_ended_total{job="roipd", instance="north", talkgroup="2", reason="time_limit"}', values: 4x70}
      - {series: 'roipd_calls_ended_total{job="roipd", instance="north", talkgroup="2", reason="released"}', values: 0+5x70}
    alert_rule_test:
      - {eval_time: 5m, alertname: RoipdStuckTalker, exp_alerts: []}
      - eval_time: 15m
        alertname: RoipdStuckTalker
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, talkgroup: "1"}
            exp_annotations:
              summary: 'A talker in talk group 1 was cut off; is a microphone stuck?'
              runbook: docs/howto/runbook.md#roipdstucktalker
      - {eval_time: 30m, alertname: RoipdStuckTalker, exp_alerts: []}
      - eval_time: 35m
        alertname: RoipdStuckTalker
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, talkgroup: "1"}
            exp_annotations:
              summary: 'A talker in talk group 1 was cut off; is a microphone stuck?'
              runbook: docs/howto/runbook.md#roipdstucktalker
      - eval_time: 52m
        alertname: RoipdStuckTalker
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, talkgroup: "1"}
            exp_annotations:
              summary: 'A talker in talk group 1 was cut off; is a microphone stuck?'
              runbook: docs/howto/runbook.md#roipdstucktalker
      - {eval_time: 65m, alertname: RoipdStuckTalker, exp_alerts: []}

  - name: a leg's first missed call and a later one, but not catching up or a unit's
    interval: 1m
    input_series:
      - {series: 'roipd_build_info{job="roipd", instance="north"}', values: 1x50}
      - {series: 'roipd_missed_frames_total{job="roipd", instance="north", talkgroup="1", leg="hill", reason="no_peer"}', values: _x15 200x19 400x15}
      - {series: 'roipd_missed_frames_total{job="roipd", instance="north", talkgroup="2", leg="town", reason="shortened"}', values: 0+100x50}
      - {series: 'roipd_missed_frames_total{job="roipd", instance="north", talkgroup="2", leg="unit", reason="no_peer"}', values: 0+100x50}
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="transmitter_unheard"}', values: 0x14 1x35}
    alert_rule_test:
      - {eval_time: 12m, alertname: RoipdCallsMissed, exp_alerts: []}
      - eval_time: 16m
        alertname: RoipdCallsMissed
        exp_alerts: &missed
          - exp_labels: {severity: warning, job: roipd, talkgroup: "1", leg: hill}
            exp_annotations:
              summary: 'Calls of talk group 1 did not reach hill'
              runbook: docs/howto/runbook.md#roipdcallsmissed
      - {eval_time: 30m, alertname: RoipdCallsMissed, exp_alerts: []}
      - {eval_time: 36m, alertname: RoipdCallsMissed, exp_alerts: *missed}
      - {eval_time: 12m, alertname: RoipdTransmitterUnheard, exp_alerts: []}
      - eval_time: 16m
        alertname: RoipdTransmitterUnheard
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd}
            exp_annotations:
              summary: 'Transmitters that are not heard off the air: 1'
              runbook: docs/howto/runbook.md#roipdtransmitterunheard

  - name: loss, but not a little of it or a moment's
    interval: 1m
    input_series:
      - {series: 'roipd_frames_in_total{job="roipd", instance="north", talkgroup="1"}', values: 0+950x10}
      - {series: 'roipd_frames_concealed_total{job="roipd", instance="north", talkgroup="1"}', values: 0+50x10}
      - {series: 'roipd_frames_in_total{job="roipd", instance="north", talkgroup="2"}', values: 0+2970x10}
      - {series: 'roipd_frames_concealed_total{job="roipd", instance="north", talkgroup="2"}', values: 0+30x10}
      - {series: 'roipd_frames_in_total{job="roipd", instance="north", talkgroup="3"}', values: 0+10x10}
      - {series: 'roipd_frames_concealed_total{job="roipd", instance="north", talkgroup="3"}', values: 0+5x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: RoipdLossNotRepaired, exp_alerts: []}
      - eval_time: 8m
        alertname: RoipdLossNotRepaired
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, talkgroup: "1"}
            exp_annotations:
              summary: 'Talk group 1 loses 5% of its voice'
              runbook: docs/howto/runbook.md#roipdlossnotrepaired

  - name: units that stay on fallback
    interval: 1m
    input_series:
      - {series: 'roipd_units{job="roipd", instance="north", state="fallback"}', values: 0 1 0 2x5}
      - {series: 'roipd_units{job="roipd", instance="north", state="data"}', values: 9x8}
    alert_rule_test:
      - {eval_time: 4m, alertname: RoipdUnitsOnFallback, exp_alerts: []}
      - eval_time: 6m
        alertname: RoipdUnitsOnFallback
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd}
            exp_annotations:
              summary: 'Units that are on their radios, or not heard at all: 2'
              runbook: docs/howto/runbook.md#roipdunitsonfallback

  - name: peers in trouble
    interval: 1m
    input_series:
      - {series: 'roipd_module_peers_in_trouble{job="roipd", instance="north", module="hill", trouble="silent"}', values: _ _ 1x3}
      - {series: 'roipd_module_peers_in_trouble{job="roipd", instance="north", module="hill", trouble="absent"}', values: _ _ 1x3}
      - {series: 'roipd_module_peers_in_trouble{job="roipd", instance="north", module="hill", trouble="duplicate"}', values: _ _ 1x3}
    alert_rule_test:
      - {eval_time: 1m, alertname: RoipdPeerSilent, exp_alerts: []}
      - eval_time: 3m
        alertname: RoipdPeerSilent
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, instance: north, module: hill, trouble: silent}
            exp_annotations:
              summary: 'A peer of module hill has fallen silent'
              runbook: docs/howto/runbook.md#roipdpeersilent
      - {eval_time: 1m, alertname: RoipdPeerAbsent, exp_alerts: []}
      - eval_time: 3m
        alertname: RoipdPeerAbsent
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, instance: north, module: hill, trouble: absent}
            exp_annotations:
              summary: 'A listed repeater is not logged in to module hill'
              runbook: docs/howto/runbook.md#roipdpeerabsent
      - {eval_time: 1m, alertname: RoipdPeerDuplicate, exp_alerts: []}
      - eval_time: 3m
        alertname: RoipdPeerDuplicate
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, instance: north, module: hill, trouble: duplicate}
            exp_annotations:
              summary: 'Two repeaters on module hill have the same ID'
              runbook: docs/howto/runbook.md#roipdpeerduplicate

  - name: a disk that fills
    interval: 1m
    input_series:
      - {series: 'roipd_disk_size_bytes{job="roipd", instance="north"}', values: 1000x30}
      - {series: 'roipd_disk_free_bytes{job="roipd", instance="north"}', values: 200x12 50x17}
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="disk_low"}', values: 0x24 1x5}
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="records_failing"}', values: 0x27 1x2}
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="state_unsaved"}', values: 0x27 1x2}
    alert_rule_test:
      - {eval_time: 12m, alertname: RoipdDiskFilling, exp_alerts: []}
      - eval_time: 24m
        alertname: RoipdDiskFilling
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, instance: north}
            exp_annotations:
              summary: 'The disk of north has 5% free'
              runbook: docs/howto/runbook.md#roipddiskfilling
      - {eval_time: 24m, alertname: RoipdDiskFull, exp_alerts: []}
      - eval_time: 27m
        alertname: RoipdDiskFull
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd, instance: north, kind: disk_low}
            exp_annotations:
              summary: 'The disk of north is nearly full, and voice is not recorded'
              runbook: docs/howto/runbook.md#roipddiskfull
      - {eval_time: 27m, alertname: RoipdRecordsFailing, exp_alerts: []}
      - eval_time: 30m
        alertname: RoipdRecordsFailing
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd, instance: north, kind: records_failing}
            exp_annotations:
              summary: 'north is not keeping all its records'
              runbook: docs/howto/runbook.md#roipdrecordsfailing
      - {eval_time: 27m, alertname: RoipdStateUnsaved, exp_alerts: []}
      - eval_time: 30m
        alertname: RoipdStateUnsaved
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd, instance: north, kind: state_unsaved}
            exp_annotations:
              summary: 'north cannot save its state'
              runbook: docs/howto/runbook.md#roipdstateunsaved

  - name: a certificate with ten days left, and one with twenty
    interval: 1m
    input_series:
      - {series: 'roipd_certificate_expiry_timestamp_seconds{job="roipd", instance="north"}', values: 864000x15}
      - {series: 'roipd_certificate_expiry_timestamp_seconds{job="roipd", instance="south"}', values: 1728000x15}
    alert_rule_test:
      - {eval_time: 5m, alertname: RoipdCertificateExpiring, exp_alerts: []}
      - eval_time: 11m
        alertname: RoipdCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, instance: north}
            exp_annotations:
              summary: 'Days left of the certificate of north: 10'
              runbook: docs/howto/runbook.md#roipdcertificateexpiring

  - name: refused calls, for five minutes
    interval: 1m
    input_series:
      - {series: 'roipd_calls_refused_total{job="roipd", instance="north"}', values: 0 0 7x9}
    alert_rule_test:
      - {eval_time: 1m, alertname: RoipdOverloaded, exp_alerts: []}
      - eval_time: 2m
        alertname: RoipdOverloaded
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd, instance: north}
            exp_annotations:
              summary: 'north is full, and has refused calls'
              runbook: docs/howto/runbook.md#roipdoverloaded
      - {eval_time: 9m, alertname: RoipdOverloaded, exp_alerts: []}

  - name: a PTT fault
    interval: 1m
    input_series:
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="ptt_fault"}', values: 0 0 1 0}
    alert_rule_test:
      - {eval_time: 1m, alertname: RoipdPTTFault, exp_alerts: []}
      - eval_time: 2m
        alertname: RoipdPTTFault
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd, instance: north, kind: ptt_fault}
            exp_annotations:
              summary: A radio on north was keyed with no call, or still is
              runbook: docs/howto/runbook.md#roipdpttfault
      - {eval_time: 3m, alertname: RoipdPTTFault, exp_alerts: []}

  - name: the other alarms
    interval: 1m
    input_series:
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="steady_call"}', values: 0 0 1x3}
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="sip_down"}', values: 0 0 1x3}
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="config_refused"}', values: 0 0 1x3}
      - {series: 'roipd_alarms{job="roipd", instance="north", kind="config_conflict"}', values: 0x5}
      - {series: 'roipd_webhooks_total{job="roipd", instance="north", webhook="noc", result="failed"}', values: 0 0 1x3}
      - {series: 'roipd_webhooks_total{job="roipd", instance="north", webhook="noc", result="delivered"}', values: 0+1x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: RoipdSteadyCall, exp_alerts: []}
      - {eval_time: 1m, alertname: RoipdSIPDown, exp_alerts: []}
      - {eval_time: 1m, alertname: RoipdConfigTrouble, exp_alerts: []}
      - {eval_time: 1m, alertname: RoipdWebhookFailing, exp_alerts: []}
      - eval_time: 5m
        alertname: RoipdSteadyCall
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd}
            exp_annotations:
              summary: 'Talk groups held by a steady noise or a dead carrier: 1'
              runbook: docs/howto/runbook.md#roipdsteadycall
      - eval_time: 5m
        alertname: RoipdSIPDown
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, instance: north, kind: sip_down}
            exp_annotations:
              summary: 'SIP links or trunks down on north: 1'
              runbook: docs/howto/runbook.md#roipdsipdown
      - eval_time: 5m
        alertname: RoipdConfigTrouble
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, kind: config_refused}
            exp_annotations:
              summary: 'The config is not in effect everywhere: config_refused'
              runbook: docs/howto/runbook.md#roipdconfigtrouble
      - eval_time: 5m
        alertname: RoipdWebhookFailing
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, webhook: noc}
            exp_annotations:
              summary: 'Alarms have not reached the webhook noc'
              runbook: docs/howto/runbook.md#roipdwebhookfailing

  - name: links that are relayed, on a spare address, thin, lossy and slow
    interval: 1m
    input_series:
      - {series: 'roipd_alarms{job="roipd", instance="south", kind="link_relayed"}', values: 0 0 1x8}
      - {series: 'roipd_alarms{job="roipd", instance="south", kind="link_on_spare"}', values: 0 0 2x8}
      - {series: 'roipd_alarms{job="roipd", instance="south", kind="link_spare_down"}', values: 0 0 1x8}
      - {series: 'roipd_link_calls_dropped_total{job="roipd", instance="north", rack="west"}', values: 4 4 4 6x7}
      - {series: 'roipd_link_loss_ratio{job="roipd", instance="north", rack="west", direction="in"}', values: 0 0.2x9}
      - {series: 'roipd_link_loss_ratio{job="roipd", instance="north", rack="east", direction="in"}', values: 0.05x10}
      - {series: 'roipd_link_round_trip_seconds{job="roipd", instance="north", rack="east"}', values: 0.3x10}
      - {series: 'roipd_link_round_trip_seconds{job="roipd", instance="north", rack="south"}', values: 0.3 1.5x9}
    alert_rule_test:
      - {eval_time: 2m, alertname: RoipdLinkRelayed, exp_alerts: []}
      - eval_time: 3m
        alertname: RoipdLinkRelayed
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd}
            exp_annotations:
              summary: 'Broken links that another rack relays: 1'
              runbook: docs/howto/runbook.md#roipdlinkrelayed
      - {eval_time: 2m, alertname: RoipdLinkOnSpare, exp_alerts: []}
      - eval_time: 3m
        alertname: RoipdLinkOnSpare
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd}
            exp_annotations:
              summary: 'Links on a spare address: 2'
              runbook: docs/howto/runbook.md#roipdlinkonspare
      - {eval_time: 6m, alertname: RoipdLinkSpareDown, exp_alerts: []}
      - eval_time: 7m
        alertname: RoipdLinkSpareDown
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd}
            exp_annotations:
              summary: 'Links that have lost a spare address: 1'
              runbook: docs/howto/runbook.md#roipdlinksparedown
      - {eval_time: 2m, alertname: RoipdLinkThin, exp_alerts: []}
      - eval_time: 3m
        alertname: RoipdLinkThin
        exp_alerts:
          - exp_labels: {severity: critical, job: roipd, instance: north, rack: west}
            exp_annotations:
              summary: 'The link from north to west has dropped calls'
              runbook: docs/howto/runbook.md#roipdlinkthin
      - {eval_time: 5m, alertname: RoipdLinkPoor, exp_alerts: []}
      - eval_time: 7m
        alertname: RoipdLinkPoor
        exp_alerts:
          - exp_labels: {severity: warning, job: roipd, instance: north, rack: west, direction: in}
            exp_annotations:
              summary: 'The link from west to north is lossy or slow'
              runbook: docs/howto/runbook.md#roipdlinkpoor
          - exp_labels: {severity: warning, job: roipd, instance: north, rack: south}
            exp_annotations:
              summary: 'The link from south to north is lossy or slow'
              runbook: docs/howto/runbook.md#roipdlinkpoor
