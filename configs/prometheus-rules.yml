# Alert rules for Prometheus. A job is a site. docs/howto/runbook.md says what to do about each alert.
groups:
  - name: roipd
    rules:
      - alert: RoipdRackDown
        expr: up{job=~"roipd.*"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: 'Rack {{ $labels.instance }} does not answer'
          runbook: docs/howto/runbook.md#roipdrackdown

      - alert: RoipdRackUnreachable
        expr: max by (job) (roipd_alarms{kind="rack_unreachable"}) > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: 'Racks that the others cannot reach: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdrackunreachable

      - alert: RoipdSplit
        expr: count by (job) (sum by (job, talkgroup) (roipd_talkgroup_home) > 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: 'The site is split; talk groups with two homes: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdsplit

      - alert: RoipdLinkRelayed
        expr: max by (job) (roipd_alarms{kind="link_relayed"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Broken links that another rack relays: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdlinkrelayed

      - alert: RoipdLinkOnSpare
        expr: max by (job) (roipd_alarms{kind="link_on_spare"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Links on a spare address: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdlinkonspare

      - alert: RoipdLinkSpareDown
        expr: max by (job) (roipd_alarms{kind="link_spare_down"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Links that have lost a spare address: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdlinksparedown

      - alert: RoipdLinkThin
        expr: increase(roipd_link_calls_dropped_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: 'The link from {{ $labels.instance }} to {{ $labels.rack }} has dropped calls'
          runbook: docs/howto/runbook.md#roipdlinkthin

      - alert: RoipdLinkPoor
        expr: roipd_link_loss_ratio{direction="in"} > 0.1 or ignoring (direction) roipd_link_round_trip_seconds > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'The link from {{ $labels.rack }} to {{ $labels.instance }} is lossy or slow'
          runbook: docs/howto/runbook.md#roipdlinkpoor

      # A rack that stands alone never has one.
      - alert: RoipdNoStandby
        expr: |
          roipd_talkgroups_without_standby > 0
          and on (job, instance) count by (job, instance) (roipd_rack_up) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Talk groups on {{ $labels.instance }} with no standby: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdnostandby

      - alert: RoipdModuleDown
        expr: roipd_module_state{state="down"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: 'Module {{ $labels.module }} is down'
          runbook: docs/howto/runbook.md#roipdmoduledown

      - alert: RoipdPeerSilent
        expr: roipd_module_peers_in_trouble{trouble="silent"} > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: 'A peer of module {{ $labels.module }} has fallen silent'
          runbook: docs/howto/runbook.md#roipdpeersilent

      - alert: RoipdPeerAbsent
        expr: roipd_module_peers_in_trouble{trouble="absent"} > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: 'A listed repeater is not logged in to module {{ $labels.module }}'
          runbook: docs/howto/runbook.md#roipdpeerabsent

      - alert: RoipdPeerDuplicate
        expr: roipd_module_peers_in_trouble{trouble="duplicate"} > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: 'Two repeaters on module {{ $labels.module }} have the same ID'
          runbook: docs/howto/runbook.md#roipdpeerduplicate

      - alert: RoipdModuleNotLinked
        expr: roipd_module_state{state="waiting"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'Module {{ $labels.module }} has no link or repeater'
          runbook: docs/howto/runbook.md#roipdmodulenotlinked

      - alert: RoipdOffTheAir
        expr: max by (job) (roipd_alarms{kind="leg_without_module"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'Legs that no module can serve: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdofftheair

      - alert: RoipdEmergency
        expr: max by (job, talkgroup) (roipd_emergencies_active) > 0
        labels: {severity: critical}
        annotations:
          summary: 'EMERGENCY in talk group {{ $labels.talkgroup }}'
          runbook: docs/howto/runbook.md#roipdemergency

      # These series begin at their first event, which increase() does not see. The last line is a talker that goes on.
      - alert: RoipdStuckTalker
        expr: |
          count by (job, talkgroup) (
            increase(roipd_calls_ended_total{reason=~"time_limit|steady"}[10m]) > 0
            or (roipd_calls_ended_total{reason=~"time_limit|steady"} unless roipd_calls_ended_total offset 10m)
              and on (job, instance) roipd_build_info offset 10m
            or increase(roipd_frames_dropped_total{reason="time_limit"}[2m]) > 0
          )
        labels: {severity: warning}
        annotations:
          summary: 'A talker in talk group {{ $labels.talkgroup }} was cut off; is a microphone stuck?'
          runbook: docs/howto/runbook.md#roipdstucktalker

      - alert: RoipdSteadyCall
        expr: max by (job) (roipd_alarms{kind="steady_call"}) > 0
        for: 15s
        labels: {severity: warning}
        annotations:
          summary: 'Talk groups held by a steady noise or a dead carrier: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdsteadycall

      - alert: RoipdPTTFault
        expr: roipd_alarms{kind="ptt_fault"} > 0
        labels: {severity: critical}
        annotations:
          summary: 'A radio on {{ $labels.instance }} was keyed with no call, or still is'
          runbook: docs/howto/runbook.md#roipdpttfault

      # Over 2%, and over a second of voice.
      - alert: RoipdLossNotRepaired
        expr: |
          max by (job, talkgroup) (
            (increase(roipd_frames_concealed_total[5m]) > 50)
            / (increase(roipd_frames_concealed_total[5m]) + increase(roipd_frames_in_total[5m]))
          ) > 0.02
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Talk group {{ $labels.talkgroup }} loses {{ $value | humanizePercentage }} of its voice'
          runbook: docs/howto/runbook.md#roipdlossnotrepaired

      # Over a second of voice, for a cause that the listener did not choose. A series begins at its first miss.
      - alert: RoipdCallsMissed
        expr: |
          sum by (job, talkgroup, leg) (
            increase(roipd_missed_frames_total{reason!~"joined_late|stopped_listening|shortened|scanning|talking|encrypted|cut_off",
              leg!~"sip|unit|console"}[10m]) > 0
            or (roipd_missed_frames_total{reason!~"joined_late|stopped_listening|shortened|scanning|talking|encrypted|cut_off",
              leg!~"sip|unit|console"} unless roipd_missed_frames_total offset 10m)
              and on (job, instance) roipd_build_info offset 10m
          ) > 50
        labels: {severity: warning}
        annotations:
          summary: 'Calls of talk group {{ $labels.talkgroup }} did not reach {{ $labels.leg }}'
          runbook: docs/howto/runbook.md#roipdcallsmissed

      - alert: RoipdTransmitterUnheard
        expr: max by (job) (roipd_alarms{kind="transmitter_unheard"}) > 0
        labels: {severity: critical}
        annotations:
          summary: 'Transmitters that are not heard off the air: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdtransmitterunheard

      - alert: RoipdOverloaded
        expr: increase(roipd_calls_refused_total[5m]) > 0 or increase(roipd_calls_shed_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} is full, and has refused calls'
          runbook: docs/howto/runbook.md#roipdoverloaded

      - alert: RoipdUnitsOnFallback
        expr: sum by (job) (max by (job, state) (roipd_units{state=~"fallback|unheard"})) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'Units that are on their radios, or not heard at all: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdunitsonfallback

      - alert: RoipdSIPDown
        expr: roipd_alarms{kind="sip_down"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'SIP links or trunks down on {{ $labels.instance }}: {{ $value }}'
          runbook: docs/howto/runbook.md#roipdsipdown

      - alert: RoipdDiskFilling
        expr: roipd_disk_free_bytes / roipd_disk_size_bytes < 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The disk of {{ $labels.instance }} has {{ $value | humanizePercentage }} free'
          runbook: docs/howto/runbook.md#roipddiskfilling

      - alert: RoipdDiskFull
        expr: roipd_alarms{kind="disk_low"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'The disk of {{ $labels.instance }} is nearly full, and voice is not recorded'
          runbook: docs/howto/runbook.md#roipddiskfull

      - alert: RoipdRecordsFailing
        expr: roipd_alarms{kind="records_failing"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} is not keeping all its records'
          runbook: docs/howto/runbook.md#roipdrecordsfailing

      - alert: RoipdStateUnsaved
        expr: roipd_alarms{kind="state_unsaved"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} cannot save its state'
          runbook: docs/howto/runbook.md#roipdstateunsaved

      - alert: RoipdCertificateExpiring
        expr: (roipd_certificate_expiry_timestamp_seconds - time()) / 86400 < 14
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'Days left of the certificate of {{ $labels.instance }}: {{ $value | printf "%.0f" }}'
          runbook: docs/howto/runbook.md#roipdcertificateexpiring

      - alert: RoipdConfigTrouble
        expr: max by (job, kind) (roipd_alarms{kind=~"config_conflict|config_refused"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'The config is not in effect everywhere: {{ $labels.kind }}'
          runbook: docs/howto/runbook.md#roipdconfigtrouble

      - alert: RoipdWebhookFailing
        expr: sum by (job, webhook) (increase(roipd_webhooks_total{result=~"failed|dropped"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: 'Alarms have not reached the webhook {{ $labels.webhook }}'
          runbook: docs/howto/runbook.md#roipdwebhookfailing
