# InfluxDB, Mosquitto and Grafana for one roof or many. It does not start without passwords: see docs/install.md.
name: pvwatch

services:
  influxdb:
    image: influxdb:1.11.8
    restart: unless-stopped
    ports: ["${LISTEN:-127.0.0.1}:8086:8086"]
    volumes: ["influxdb:/var/lib/influxdb"]
    environment:
      INFLUXDB_DB: pvwatch
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${ADMIN_PASSWORD:?run ./make-passwords first}
      INFLUXDB_WRITE_USER: station
      INFLUXDB_WRITE_USER_PASSWORD: ${STATION_PASSWORD:?run ./make-passwords first}
      INFLUXDB_READ_USER: viewer
      INFLUXDB_READ_USER_PASSWORD: ${VIEWER_PASSWORD:?run ./make-passwords first}

  mosquitto:
    image: eclipse-mosquitto:2.0.20
    restart: unless-stopped
    ports: ["${LISTEN:-127.0.0.1}:1883:1883"]
    volumes: ["./mosquitto:/etc/pvwatch:ro", "mosquitto:/mosquitto/data"]
    command: ["sh", "/etc/pvwatch/start"]
    environment:
      STATION_PASSWORD: ${STATION_PASSWORD:?run ./make-passwords first}
      VIEWER_PASSWORD: ${VIEWER_PASSWORD:?run ./make-passwords first}

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    depends_on: [influxdb]
    ports: ["${LISTEN:-127.0.0.1}:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../grafana/dashboards:/etc/grafana/pvwatch:ro
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${ADMIN_PASSWORD:?run ./make-passwords first}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      INFLUXDB_URL: http://influxdb:8086
      INFLUXDB_READ_USER: viewer
      INFLUXDB_READ_USER_PASSWORD: ${VIEWER_PASSWORD:?run ./make-passwords first}

volumes:
  influxdb:
  mosquitto:
  grafana:
