# gnmic. This file has NOT been run against ebb.
#
#   export GNMIC_PASSWORD=...
#   gnmic --config examples/gnmic.yaml subscribe
#   gnmic --config examples/gnmic.yaml set \
#     --update-path '/graceful-shutdown/request[name=work]/interface' --update-value '["eth2"]'
username: admin
encoding: json_ietf
tls-ca: ca.pem
tls-server-name: localhost

targets:
  192.0.2.2:9339:

subscriptions:
  requests:
    paths: [/graceful-shutdown/request/state]
    stream-mode: on-change
  counters:
    paths: [/interfaces/interface/statistics]
    stream-mode: sample
    sample-interval: 10s
