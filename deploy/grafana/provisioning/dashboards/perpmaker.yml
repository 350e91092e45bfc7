apiVersion: 1
providers:
  - name: perpmaker
    type: file
    options:
      path: /etc/grafana/dashboards
