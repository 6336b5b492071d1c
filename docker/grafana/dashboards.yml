apiVersion: 1
providers:
  - name: sorfd
    type: file
    options:
      path: /etc/grafana/dashboards
