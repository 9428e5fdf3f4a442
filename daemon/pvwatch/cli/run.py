"""`pvwatch run`."""

import asyncio
import logging
from argparse import Namespace
from pathlib import Path

from pvwatch import __version__
from pvwatch.cli.stopping import stop_request
from pvwatch.daemon import running
from pvwatch.errors import BadInput
from pvwatch.settings import Settings, load

log = logging.getLogger(__name__)


def main(arguments: Namespace) -> None:
    asyncio.run(_run(arguments.config))


def load_with_devices(path: Path) -> Settings:
    settings = load(path)
    if not settings.devices:
        raise BadInput(f"{path}: devices: there are none to read. Add a section such as [devices.logger].")
    return settings


async def _run(path: Path) -> None:
    stop = stop_request()
    settings = load_with_devices(path)
    async with running(settings):
        log.info("pvwatch %s records %s in %s", __version__, settings.station.name, settings.station.data_dir)
        await stop.wait()
    log.info("stopped")
