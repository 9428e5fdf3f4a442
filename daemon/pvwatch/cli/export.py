"""`pvwatch export`."""

from argparse import Namespace
from datetime import datetime, tzinfo

from pvwatch.archive.store import FOREVER, Archive
from pvwatch.errors import BadInput
from pvwatch.outputs import csvfile
from pvwatch.settings import load


def main(arguments: Namespace) -> None:
    station = load(arguments.config).station
    start, end = period(arguments, station.zone)
    with (
        Archive(station.data_dir) as archive,
        csvfile.destination(arguments.out, protect=[archive.path, arguments.config]) as file,
    ):
        if arguments.traces:
            file.write(csvfile.TRACE_HEADER)
            for trace in archive.traces(start, end):
                file.writelines(csvfile.trace_rows(trace, station.zone))
            return
        file.write(csvfile.CHANNEL_HEADER if arguments.channels else csvfile.RESULT_HEADER)
        rows = csvfile.channel_rows if arguments.channels else csvfile.result_rows
        for records in archive.records(start, end):
            file.writelines(rows(records, station.zone))


def period(arguments: Namespace, zone: tzinfo) -> tuple[float, float]:
    """--from and --to, in seconds since 1970."""

    def seconds(moment: datetime | None, default: float) -> float:
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp() if moment else default

    start, end = seconds(arguments.start, -FOREVER), seconds(arguments.end, FOREVER)
    if start > end:
        raise BadInput("--from is later than --to. Swap them.")
    return start, end
