global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: rfid-agent # the alert RFIDAgentDown and the dashboard look for this name
    static_configs:
      - targets: ["agent:9630"]
