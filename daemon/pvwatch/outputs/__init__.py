"""Where results go: InfluxDB, MQTT and CSV files."""
