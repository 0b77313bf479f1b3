apiVersion: 1
providers:
  - name: rfid-agent
    type: file
    options: { path: /etc/grafana/dashboards }
