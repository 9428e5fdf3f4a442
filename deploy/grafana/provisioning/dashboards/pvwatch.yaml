apiVersion: 1
providers:
  - name: pvwatch
    folder: pvwatch
    type: file
    options:
      path: /etc/grafana/pvwatch
