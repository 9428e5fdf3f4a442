# Grafana fills in these variables from its environment. docs/grafana.md has the lines for InfluxDB 2 and 3.
apiVersion: 1
datasources:
  - name: pvwatch
    uid: pvwatch
    type: influxdb
    access: proxy
    url: $INFLUXDB_URL
    user: $INFLUXDB_READ_USER
    jsonData:
      dbName: pvwatch
    secureJsonData:
      password: $INFLUXDB_READ_USER_PASSWORD
