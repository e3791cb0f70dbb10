apiVersion: 1
providers:
  - name: YoreDB
    type: file
    options:
      path: /etc/grafana/dashboards
