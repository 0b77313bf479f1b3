# Adds five simulated readers:
#   docker compose -f compose.yaml -f compose.simulated.yaml up --build
x-simulator: &simulator
  build: ..
  healthcheck: { disable: true } # the image's check is for an agent

services:
  agent:
    environment:
      RFID_AGENT_READERS__DOCK__PROTOCOL: rfe
      RFID_AGENT_READERS__DOCK__ADDRESS: tcp://dock:4001
      RFID_AGENT_READERS__GATE__PROTOCOL: bluebox
      RFID_AGENT_READERS__GATE__ADDRESS: slcan+tcp://gate:4001
      RFID_AGENT_READERS__PEN__PROTOCOL: idblue
      RFID_AGENT_READERS__PEN__ADDRESS: tcp://pen:4001
      RFID_AGENT_READERS__SCANNER__PROTOCOL: baracoda
      RFID_AGENT_READERS__SCANNER__ADDRESS: tcp://scanner:4001
      RFID_AGENT_READERS__PORTAL__PROTOCOL: llrp
      RFID_AGENT_READERS__PORTAL__ADDRESS: tcp://portal

  dock: { <<: *simulator, command: "simulate rfe --listen :4001" }
  gate: { <<: *simulator, command: "simulate bluebox --listen :4001" }
  pen: { <<: *simulator, command: "simulate idblue --listen :4001" }
  scanner: { <<: *simulator, command: "simulate baracoda --listen :4001" }
  portal: { <<: *simulator, command: "simulate llrp --listen :5084" }
