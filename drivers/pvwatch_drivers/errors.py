"""Why a device gave no reading. Whatever a library raises becomes one of these."""


class DeviceError(Exception):
    """The device could not be read. The message is for the user."""


class PortError(DeviceError):
    """The port cannot be opened, or has gone."""


class NoAnswer(DeviceError):
    """Nothing that could be trusted came in time."""


class Refused(DeviceError):
    """The device answered, and said no."""
