"""The report: every study, as JSON and as one HTML page. It needs the `report` extra."""
