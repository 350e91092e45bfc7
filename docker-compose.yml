# `docker compose up` runs the paper demo, with its dashboards at http://127.0.0.1:3000.
# BOT_CONFIG=name runs config/name.toml instead. For real orders see docs/going-live.md.
name: perpmaker

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 20m, max-file: "5" }

services:
  bot:
    <<: *service
    build: { context: ., dockerfile: deploy/Dockerfile }
    command: run ${BOT_CONFIG:+/config/${BOT_CONFIG}.toml}
    environment:
      # Every address of the container, for Prometheus. The host publishes it on loopback alone.
      PERPMAKER_METRICS_HOST: 0.0.0.0
      PERPMAKER_STATE_DIR: /state/${BOT_CONFIG:-demo}
    ports: ["127.0.0.1:${METRICS_PORT:-9464}:9464"]
    volumes:
      # The folder, not the file: editors replace a file, and `reload` would read the old one.
      - ./config:/config:ro
      - paper-state:/state
    read_only: true
    tmpfs: [/tmp]
    init: true
    # Time to pull the quotes and finish the hedges.
    stop_grace_period: 30s

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --storage.tsdb.retention.size=5GB
      - --web.external-url=http://127.0.0.1:${PROMETHEUS_PORT:-9090}
    ports: ["127.0.0.1:${PROMETHEUS_PORT:-9090}:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/run/secrets/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
      - --web.external-url=http://127.0.0.1:${ALERTMANAGER_PORT:-9093}
    ports: ["127.0.0.1:${ALERTMANAGER_PORT:-9093}:9093"]
    secrets: [alertmanager.yml]
    volumes: ["alertmanager:/alertmanager"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    environment:
      # No account exists, so there is no password to guess. Whoever reaches the port can look.
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/overview.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_SNAPSHOTS_ENABLED: "false"
    ports: ["127.0.0.1:${GRAFANA_PORT:-3000}:3000"]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

secrets:
  # A secret, because yours will hold a bot token or a private address.
  alertmanager.yml:
    file: ${ALERTMANAGER_CONFIG:-./deploy/alertmanager/alertmanager.yml}

volumes:
  paper-state:
  prometheus:
  alertmanager:
