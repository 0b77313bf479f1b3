# The agent with a broker, the exporter, Prometheus and Grafana. Readers go in agent/config.toml.
# The broker asks for no password, so every port is published on loopback only.
# The project's name is in .env, since Debian 12's docker-compose refuses it here.
services:
  agent:
    build: ..
    restart: unless-stopped
    stop_grace_period: 45s # a slow reader needs longer than Docker's 10 s to take its settings back
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      RFID_AGENT_AGENT__ID: gw1 # a container's host name does not last
      RFID_AGENT_MQTT__URL: mqtt://mosquitto:1883
      RFID_AGENT_MQTT__METRICS_INTERVAL: 15s # for the exporter
      RFID_AGENT_HTTP__LISTEN: ":9630"
    ports: ["127.0.0.1:9630:9630"]
    volumes:
      - ./agent:/etc/rfid-agent:ro # the folder, so that a reload sees a file that an editor replaced
      - spool:/var/lib/rfid-agent
      # For USB readers that can be replugged, add this line and the two below:
      # - /dev:/host/dev:ro
    # device_cgroup_rules: ["c 188:* rw", "c 166:* rw", "c 216:* rw", "c 13:* r"] # ttyUSB, ttyACM, rfcomm, input
    # group_add: ["20"] # the host's dialout group and, for readers that type, its input group

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  # Serves the metrics of every agent on the broker, so Prometheus need not reach the gateways.
  exporter:
    build: ..
    command: exporter --url mqtt://mosquitto:1883 --listen :9631
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      RFID_AGENT_HTTP__LISTEN: ":9631" # for the image's health check

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true" # to view only
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rfid-agent.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/rfid-agent.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/rfid-agent.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/rfid-agent.json:ro
      - grafana:/var/lib/grafana

volumes:
  spool:
  mosquitto:
  prometheus:
  grafana:
