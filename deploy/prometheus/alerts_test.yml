# For `promtool test rules`. Samples are a minute apart. In each case one series fires, but not too
# soon, and the others must not: a check that lists no alerts expects none. The Go tests beside
# this folder also play these series through the exporter, and expect the same alerts.
rule_files: [alerts.yml]

tests:
  - name: agent down
    interval: 1m
    input_series:
      - { series: 'up{job="rfid-agent", instance="dead"}', values: 1 0x9 }
      - { series: 'up{job="rfid-agent", instance="restarted"}', values: 1 1 1 0 1x6 }
      - { series: 'up{job="node", instance="other"}', values: 0x10 }
    alert_rule_test:
      - { alertname: RFIDAgentDown, eval_time: 2m }
      - alertname: RFIDAgentDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: rfid-agent, instance: dead }
            exp_annotations: { summary: The agent at dead does not answer. }

  - name: two gateways with one id
    interval: 1m
    input_series:
      - { series: 'rfid_agent_duplicate{job="rfid-exporter", instance="twins"}', values: 0 0 1x8 }
      - { series: 'rfid_agent_duplicate{job="rfid-exporter", instance="single"}', values: 0x10 }
    alert_rule_test:
      - { alertname: RFIDAgentDuplicate, eval_time: 1m }
      - alertname: RFIDAgentDuplicate
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: rfid-exporter, instance: twins }
            exp_annotations: { summary: Two gateways use the id twins. Give each its own agent.id. }

  - name: exporter down
    interval: 1m
    input_series:
      - { series: 'up{job="rfid-exporter", instance="dead"}', values: 1 0x9 }
      - { series: 'rfid_exporter_connected{job="rfid-exporter", instance="cut-off"}', values: 1 0x9 }
      - { series: 'rfid_exporter_connected{job="rfid-exporter", instance="steady"}', values: 1x10 }
    alert_rule_test:
      - { alertname: RFIDExporterDown, eval_time: 2m }
      - alertname: RFIDExporterDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: rfid-exporter, instance: dead }
            exp_annotations: { summary: "The exporter at dead is down or cannot reach its broker, so its agents are not watched." }
          - exp_labels: { severity: critical, job: rfid-exporter, instance: cut-off }
            exp_annotations: { summary: "The exporter at cut-off is down or cannot reach its broker, so its agents are not watched." }

  - name: exporter refusing
    interval: 1m
    input_series:
      - { series: 'rfid_exporter_refused_total{job="rfid-exporter", instance="hub", reason="full"}', values: 0x4 1x20 }
      - { series: 'rfid_exporter_refused_total{job="rfid-exporter", instance="hub", reason="invalid"}', values: 3x25 }
    alert_rule_test:
      - { alertname: RFIDExporterRefusing, eval_time: 4m }
      - alertname: RFIDExporterRefusing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: rfid-exporter, instance: hub, reason: full }
            exp_annotations: { summary: "The exporter at hub refuses messages: full. Its log names the agent." }

  - name: antenna lost
    interval: 1m
    input_series:
      - { series: 'rfid_antenna_connected{instance="gw1", reader="portal", antenna="1"}', values: 1x5 }
      - { series: 'rfid_antenna_connected{instance="gw1", reader="portal", antenna="2"}', values: 1 0x4 }
      - { series: 'rfid_antenna_connected{instance="gw1", reader="portal", antenna="3"}', values: 0x5 }
    alert_rule_test:
      - { alertname: RFIDAntennaLost, eval_time: 1m }
      - alertname: RFIDAntennaLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: gw1, reader: portal, antenna: "2" }
            exp_annotations: { summary: Reader portal has lost antenna 2. Check its cable. }

  - name: reader clock off
    interval: 1m
    input_series:
      - { series: 'rfid_reader_clock_offset_seconds{instance="gw1", reader="portal"}', values: -3600x20 }
      - { series: 'rfid_reader_clock_offset_seconds{instance="gw1", reader="dock"}', values: 1x20 }
    alert_rule_test:
      - { alertname: RFIDReaderClockOff, eval_time: 14m }
      - alertname: RFIDReaderClockOff
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1, reader: portal }
            exp_annotations: { summary: The clock of reader portal differs from the agent's. Give both an NTP server. }

  - name: reader down
    interval: 1m
    input_series:
      - { series: 'rfid_reader_up{instance="gw1", reader="dock"}', values: 1 0x9 }
      - { series: 'rfid_reader_up{instance="gw1", reader="replugged"}', values: 1 0 0 1 0 0 0 1 }
      - { series: 'rfid_reader_up{instance="gw1", reader="steady"}', values: 1x10 }
    alert_rule_test:
      - { alertname: RFIDReaderDown, eval_time: 5m }
      - alertname: RFIDReaderDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, instance: gw1, reader: dock }
            exp_annotations: { summary: Reader dock is offline. The agent's /readyz says why. }

  - name: link flapping
    interval: 1m
    input_series:
      - { series: 'rfid_reader_reconnects_total{instance="gw1", reader="dock"}', values: 0x15 1+1x5 6x20 }
      - { series: 'rfid_reader_reconnects_total{instance="gw1", reader="twice"}', values: 0x15 1 2x25 }
      - { series: 'rfid_reader_reconnects_total{instance="gw1", reader="restarted"}', values: 40x15 0x26 }
    alert_rule_test:
      - { alertname: RFIDLinkFlapping, eval_time: 18m }
      - alertname: RFIDLinkFlapping
        eval_time: 21m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1, reader: dock }
            exp_annotations: { summary: Reader dock keeps reconnecting. Check its cable and power. }
      - { alertname: RFIDLinkFlapping, eval_time: 40m }

  - name: broker down
    interval: 1m
    input_series:
      - { series: 'rfid_mqtt_connected{instance="gw1"}', values: 1 0x9 }
      - { series: 'rfid_mqtt_connected{instance="brief"}', values: 1x4 0 0 1x3 }
      - { series: 'rfid_mqtt_connected{instance="steady"}', values: 1x10 }
    alert_rule_test:
      - { alertname: RFIDBrokerDown, eval_time: 5m }
      - alertname: RFIDBrokerDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, instance: gw1 }
            exp_annotations: { summary: "gw1 cannot reach its broker, and is spooling events." }

  - name: backlog growing
    interval: 1m
    input_series:
      - { series: 'rfid_spool_events{instance="gw1"}', values: 0+600x30 }
      - { series: 'rfid_spool_events{instance="draining"}', values: 90000-600x30 }
      - { series: 'rfid_spool_events{instance="small"}', values: 0+10x30 }
    alert_rule_test:
      - { alertname: RFIDBacklogGrowing, eval_time: 16m }
      - alertname: RFIDBacklogGrowing
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1 }
            exp_annotations: { summary: gw1 reads faster than it can publish. }

  - name: events dropped
    interval: 1m
    input_series:
      - { series: 'rfid_events_dropped_total{instance="gw1", reason="max_size"}', values: 0x4 1x20 }
      - { series: 'rfid_events_dropped_total{instance="gw1", reason="rejected"}', values: 7x25 }
    alert_rule_test:
      - { alertname: RFIDEventsDropped, eval_time: 4m }
      - alertname: RFIDEventsDropped
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: gw1, reason: max_size }
            exp_annotations: { summary: "gw1 has dropped events: max_size." }
      - { alertname: RFIDEventsDropped, eval_time: 25m }

  - name: webhook failing
    interval: 1m
    input_series:
      - { series: 'rfid_webhook_failing{instance="gw1"}', values: 0 1x20 }
      - { series: 'rfid_webhook_failing{instance="healthy"}', values: 0x21 }
      - { series: 'rfid_webhook_spool_events{instance="gw1"}', values: 2000+100x21 }
      - { series: 'rfid_webhook_spool_degraded{instance="gw1"}', values: 0 1x20 }
      - { series: 'rfid_webhook_events_dropped_total{instance="gw1", reason="max_size"}', values: 0x4 1x16 }
    alert_rule_test:
      - { alertname: RFIDWebhookFailing, eval_time: 5m }
      - alertname: RFIDWebhookFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, instance: gw1 }
            exp_annotations: { summary: "The webhook of gw1 takes no events, so they wait. The agent's /readyz says why." }
      - alertname: RFIDBacklogGrowing
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1 }
            exp_annotations: { summary: gw1 reads faster than it can publish. }
      - alertname: RFIDSpoolDegraded
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: gw1 }
            exp_annotations: { summary: "gw1 cannot write its spool, and holds events in memory." }
      - alertname: RFIDEventsDropped
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: gw1, reason: max_size }
            exp_annotations: { summary: "gw1 has dropped events: max_size." }

  - name: spool degraded
    interval: 1m
    input_series:
      - { series: 'rfid_spool_degraded{instance="gw1"}', values: 0 1x4 }
      - { series: 'rfid_spool_degraded{instance="healthy"}', values: 0x5 }
    alert_rule_test:
      - { alertname: RFIDSpoolDegraded, eval_time: 1m }
      - alertname: RFIDSpoolDegraded
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: gw1 }
            exp_annotations: { summary: "gw1 cannot write its spool, and holds events in memory." }

  - name: events held
    interval: 1m
    input_series:
      - { series: 'rfid_mqtt_holding{instance="gw1"}', values: 0 1x3 }
      - { series: 'rfid_mqtt_holding{instance="healthy"}', values: 0x4 }
    alert_rule_test:
      - { alertname: RFIDEventsHeld, eval_time: 1m }
      - alertname: RFIDEventsHeld
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: gw1 }
            exp_annotations: { summary: "The broker refuses a topic of gw1, so its events wait. The agent's /readyz names it." }

  - name: broker refusing
    interval: 1m
    input_series:
      - { series: 'rfid_mqtt_refused{instance="gw1"}', values: 0 1x12 }
      - { series: 'rfid_mqtt_refused{instance="healthy"}', values: 0x13 }
    alert_rule_test:
      - { alertname: RFIDBrokerRefusing, eval_time: 10m }
      - alertname: RFIDBrokerRefusing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1 }
            exp_annotations: { summary: "The broker refuses a topic or subscription of gw1. The agent's /readyz names it." }

  - name: link too slow
    interval: 1m
    input_series:
      - { series: 'rfid_mqtt_lagging{instance="gw1"}', values: 0 1x2 }
      - { series: 'rfid_mqtt_lagging{instance="healthy"}', values: 0x3 }
    alert_rule_test:
      - { alertname: RFIDLinkTooSlow, eval_time: 0m }
      - alertname: RFIDLinkTooSlow
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1 }
            exp_annotations: { summary: "The link of gw1 does not keep up with its readers. Set mqtt.batch; the agent's /readyz has the numbers." }

  - name: state degraded
    interval: 1m
    input_series:
      - { series: 'rfid_state_degraded{instance="gw1"}', values: 0 1x7 }
      - { series: 'rfid_state_degraded{instance="healthy"}', values: 0x8 }
    alert_rule_test:
      - { alertname: RFIDStateDegraded, eval_time: 5m }
      - alertname: RFIDStateDegraded
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1 }
            exp_annotations: { summary: "gw1 cannot save which tags are present, so a restart would forget them." }

  - name: rule failing
    interval: 1m
    input_series:
      - { series: 'rfid_rule_failures_total{instance="gw1", rule="lamp"}', values: 0x4 1x20 }
      - { series: 'rfid_rule_suppressed_total{instance="gw1", rule="gate", reason="cooldown"}', values: 0+1x25 }
      - { series: 'rfid_rule_suppressed_total{instance="gw1", rule="echo", reason="loop"}', values: 0x19 1x5 }
    alert_rule_test:
      - { alertname: RFIDRuleFailing, eval_time: 4m }
      - alertname: RFIDRuleFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1, rule: lamp }
            exp_annotations: { summary: "Rule lamp of gw1 fails, or feeds itself. The agent's log says why." }
      - alertname: RFIDRuleFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1, rule: echo, reason: loop }
            exp_annotations: { summary: "Rule echo of gw1 fails, or feeds itself. The agent's log says why." }

  - name: battery low
    interval: 1m
    input_series:
      - { series: 'rfid_reader_battery_ratio{instance="gw1", reader="pen"}', values: 0.2 0.15x9 }
      - { series: 'rfid_reader_up{instance="gw1", reader="pen"}', values: 1x10 }
      - { series: 'rfid_reader_battery_ratio{instance="gw1", reader="charged"}', values: 0.8x10 }
      - { series: 'rfid_reader_up{instance="gw1", reader="charged"}', values: 1x10 }
      - { series: 'rfid_reader_battery_ratio{instance="gw1", reader="off"}', values: 0.05x10 }
      - { series: 'rfid_reader_up{instance="gw1", reader="off"}', values: 0x10 }
    alert_rule_test:
      - { alertname: RFIDBatteryLow, eval_time: 5m }
      - alertname: RFIDBatteryLow
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: gw1, reader: pen }
            exp_annotations: { summary: Reader pen has 15% of its charge left. }
