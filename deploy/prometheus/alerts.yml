groups:
  - name: rfid-agent
    rules:
      - alert: RFIDAgentDown
        expr: up{job="rfid-agent"} == 0 or rfid_agent_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The agent at {{ $labels.instance }} does not answer."

      - alert: RFIDAgentDuplicate
        expr: rfid_agent_duplicate == 1
        labels: { severity: critical }
        annotations:
          summary: "Two gateways use the id {{ $labels.instance }}. Give each its own agent.id."

      - alert: RFIDExporterDown
        expr: up{job="rfid-exporter"} == 0 or rfid_exporter_connected == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The exporter at {{ $labels.instance }} is down or cannot reach its broker, so its agents are not watched."

      - alert: RFIDExporterRefusing
        expr: increase(rfid_exporter_refused_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The exporter at {{ $labels.instance }} refuses messages: {{ $labels.reason }}. Its log names the agent."

      - alert: RFIDReaderDown
        expr: rfid_reader_up == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Reader {{ $labels.reader }} is offline. The agent's /readyz says why."

      # A port that never had an antenna is no fault.
      - alert: RFIDAntennaLost
        expr: rfid_antenna_connected == 0 and max_over_time(rfid_antenna_connected[1d]) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Reader {{ $labels.reader }} has lost antenna {{ $labels.antenna }}. Check its cable."

      - alert: RFIDReaderClockOff
        expr: abs(rfid_reader_clock_offset_seconds) > 5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The clock of reader {{ $labels.reader }} differs from the agent's. Give both an NTP server."

      - alert: RFIDLinkFlapping
        expr: increase(rfid_reader_reconnects_total[15m]) > 4
        labels: { severity: warning }
        annotations:
          summary: "Reader {{ $labels.reader }} keeps reconnecting. Check its cable and power."

      - alert: RFIDBrokerDown
        expr: rfid_mqtt_connected == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach its broker, and is spooling events."

      - alert: RFIDWebhookFailing
        expr: rfid_webhook_failing == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The webhook of {{ $labels.instance }} takes no events, so they wait. The agent's /readyz says why."

      - alert: RFIDBacklogGrowing
        expr: >
          rfid_spool_events > 1000 and deriv(rfid_spool_events[10m]) > 0
          or rfid_webhook_spool_events > 1000 and deriv(rfid_webhook_spool_events[10m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} reads faster than it can publish."

      - alert: RFIDEventsDropped
        expr: increase(rfid_events_dropped_total[15m]) > 0 or increase(rfid_webhook_events_dropped_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has dropped events: {{ $labels.reason }}."

      - alert: RFIDSpoolDegraded
        expr: rfid_spool_degraded == 1 or rfid_webhook_spool_degraded == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot write its spool, and holds events in memory."

      - alert: RFIDEventsHeld
        expr: rfid_mqtt_holding > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The broker refuses a topic of {{ $labels.instance }}, so its events wait. The agent's /readyz names it."

      - alert: RFIDBrokerRefusing
        expr: rfid_mqtt_refused > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The broker refuses a topic or subscription of {{ $labels.instance }}. The agent's /readyz names it."

      - alert: RFIDLinkTooSlow
        expr: rfid_mqtt_lagging == 1
        labels: { severity: warning }
        annotations:
          summary: "The link of {{ $labels.instance }} does not keep up with its readers. Set mqtt.batch; the agent's /readyz has the numbers."

      - alert: RFIDStateDegraded
        expr: rfid_state_degraded == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot save which tags are present, so a restart would forget them."

      - alert: RFIDRuleFailing
        expr: increase(rfid_rule_failures_total[10m]) > 0 or increase(rfid_rule_suppressed_total{reason="loop"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Rule {{ $labels.rule }} of {{ $labels.instance }} fails, or feeds itself. The agent's log says why."

      # An offline reader keeps its last charge, even while it is being charged.
      - alert: RFIDBatteryLow
        expr: rfid_reader_battery_ratio < 0.2 and rfid_reader_up == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Reader {{ $labels.reader }} has {{ $value | humanizePercentage }} of its charge left."
