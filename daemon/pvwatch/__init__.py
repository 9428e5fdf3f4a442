"""A daemon that measures, models and watches a photovoltaic test rooftop.

The public interfaces are the commands, the station file, the result CSV, the MQTT topics and the InfluxDB
measurements. In Python, only `__version__` is public.
"""

__all__ = ["__version__"]
__version__ = "0.1.0"
