# The default: alerts show on Alertmanager's own page, and go to nobody.
# To be told of them, start from example.yml.
route:
  receiver: nobody
  group_by: [alertname]

receivers:
  - name: nobody
