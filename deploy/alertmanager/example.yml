# Copy this to secrets/alertmanager.yml, fill in the values marked "yours", and put
# ALERTMANAGER_CONFIG=./secrets/alertmanager.yml in .env. Delete the block of any way that you
# do not want: `telegram_configs`, or the `webhook_configs` beside it.
route:
  receiver: operator
  group_by: [alertname, instance]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: [alertname = Heartbeat]
      receiver: heartbeat
      group_wait: 0s
      group_interval: 1m
      # Under the group interval, so that no beat is skipped.
      repeat_interval: 50s
    - matchers: [severity = critical]
      group_wait: 5s
      group_interval: 1m
      repeat_interval: 30m

# A critical alert already says why the daemon is not ready, or not quoting.
inhibit_rules:
  - source_matchers: [severity = critical]
    target_matchers: [alertname =~ "NotReady|NotQuoting"]
    equal: [instance]

receivers:
  - name: operator
    telegram_configs:
      - api_url: https://api.telegram.org
        bot_token: "000000000:REPLACE-ME" # yours, from @BotFather
        chat_id: 1 # yours
        # Plain text, so that a pair's name is never read as markup.
        parse_mode: ""
        # Telegram refuses a long message, so a group shows its first ten alerts.
        message: |-
          {{ .Status | toUpper }}: {{ .CommonLabels.alertname }} ({{ len .Alerts }})
          {{ range $index, $alert := .Alerts }}{{ if lt $index 10 -}}
          [{{ .Status }}] {{ .Annotations.summary }}
          {{ end }}{{ end -}}
          {{ .CommonAnnotations.action }}
          {{ .CommonAnnotations.runbook }}
    webhook_configs:
      - url: https://alerts.example.invalid/perpmaker # yours

  # For when the whole host dies: a service elsewhere that calls you when the beats stop.
  # Tell it to expect one a minute, with three minutes' grace.
  - name: heartbeat
    webhook_configs:
      - url: https://heartbeat.example.invalid/ping # yours
        send_resolved: false
