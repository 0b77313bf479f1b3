global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# The alerts and the dashboard look for these two job names. Put each agent in one of them, not in both.
scrape_configs:
  - job_name: rfid-exporter # agents that publish their metrics through the broker
    honor_labels: true # keeps each agent's own instance label
    static_configs:
      - targets: ["exporter:9631"]

  - job_name: rfid-agent # agents that Prometheus can reach
    static_configs:
      - targets: [] # such as "gw2.example.com:9630"
