# A trial of the whole stack, open to this machine only:
#   docker compose --file deploy/compose/compose.yaml up --build
# Grafana is at http://localhost:3000, the status page at :9753 and Prometheus at :9090.
name: sketchd

x-sketchd: &sketchd
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  depends_on:
    kafka: {condition: service_healthy}

services:
  kafka:
    image: apache/kafka:4.2.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_NUM_PARTITIONS: "4"
      KAFKA_LOG_RETENTION_HOURS: "24"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 15s
      timeout: 15s
      start_period: 60s

  traffic:
    <<: *sketchd
    command: [demo, --send-to, "kafka:9092"]

  sketchd:
    <<: *sketchd
    command: [run, /etc/sketchd/web-shop.yaml]
    environment:
      KAFKA: kafka:9092
    ports: ["127.0.0.1:9753:9753"]
    volumes:
      - ../../config:/etc/sketchd:ro  # the directory, so that edits are seen
      - state:/var/lib/sketchd
    stop_grace_period: 60s

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus:/etc/prometheus:ro

  grafana:
    image: grafana/grafana:11.6.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/dashboards/sketchd.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./data-sources.yaml:/etc/grafana/provisioning/datasources/sketchd.yaml:ro
      - ./dashboards.yaml:/etc/grafana/provisioning/dashboards/sketchd.yaml:ro
      - ../grafana:/etc/dashboards:ro

volumes:
  state:
