# Real orders, with the watchdog. docs/going-live.md has the steps. In .env:
#
#   COMPOSE_FILE=docker-compose.yml:deploy/compose.live.yml
#   BOT_CONFIG=live        config/live.toml
#   DEX=aster              its two adapters, which name the key files under secrets/
#   CEX=binanceusdm

x-config: &config /config/${BOT_CONFIG:-live}.toml
x-state: &state /state/${BOT_CONFIG:-live}
x-address: &address { source: dex_address, target: "${DEX:-aster}_account_address" }

services:
  bot:
    command: [run, *config, --live]
    environment: { PERPMAKER_STATE_DIR: *state }
    volumes: ["live-state:/state"]
    secrets:
      - *address
      - { source: dex_key, target: "${DEX:-aster}_api_wallet_key" }
      - { source: cex_key, target: "${CEX:-binanceusdm}_api_key" }
      - { source: cex_secret, target: "${CEX:-binanceusdm}_api_secret" }
    # So the watchdog is the first to start, and the last to stop.
    depends_on: [watchdog]

  watchdog:
    build: { context: ., dockerfile: deploy/Dockerfile }
    command: [watchdog, *config]
    environment: { PERPMAKER_STATE_DIR: *state }
    volumes: ["./config:/config:ro", "live-state:/state"]
    # A wallet of its own, since two processes that share one can pick the same nonce.
    secrets:
      - *address
      - { source: watchdog_key, target: "${DEX:-aster}_api_wallet_key" }
    # The image's check is the daemon's.
    healthcheck: { disable: true }
    read_only: true
    tmpfs: [/tmp]
    init: true
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: json-file
      options: { max-size: 20m, max-file: "5" }

secrets:
  dex_address: { file: "./secrets/${DEX:-aster}_account_address" }
  dex_key: { file: "./secrets/${DEX:-aster}_api_wallet_key" }
  watchdog_key: { file: "./secrets/${DEX:-aster}_watchdog_wallet_key" }
  cex_key: { file: "./secrets/${CEX:-binanceusdm}_api_key" }
  cex_secret: { file: "./secrets/${CEX:-binanceusdm}_api_secret" }

volumes:
  live-state:
