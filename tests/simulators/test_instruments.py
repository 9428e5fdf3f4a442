import asyncio
import re
import subprocess

import pytest

from pvwatch_drivers.channels import Void
from pvwatch_drivers.errors import NoAnswer, PortError
from tests.drivers.wire import reading
from tests.rig import require, simulated, station_text

VALUES = {"poa_global": 812.3, "temp_air": 20.0, "temp_module": 50.0, "cold_junction": 25.0, "p_mp": 98.7}


class Still:
    def __init__(self, _):
        pass

    def value(self, signal, _):
        return VALUES.get(signal.quantity, 3.0)


async def mbpoll(*arguments):
    command = [require("mbpoll"), "-1", "-0", *arguments]
    done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, check=True)
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


async def test_mbpoll_reads_the_registers_over_tcp_and_rtu(tmp_path):
    async with simulated(tmp_path, station_text(), scene=Still) as bench:
        ports = bench.simulator.ports
        tcp = ["-p", ports["logger"].rpartition(":")[2], "127.0.0.1"]
        # 1.044 mV is 50 °C against a junction at 25 °C, and 107.79 Ω is 20 °C.
        assert await mbpoll("-t", "4:float", "-r", "0", "-c", "2", *tcp) == pytest.approx([25, 1.044], abs=0.002)
        assert await mbpoll("-t", "4", "-r", "4", *tcp) == pytest.approx([107.79 / 0.002], abs=3)
        assert await mbpoll("-t", "3:int", "-B", "-r", "6", *tcp) == [987]
        rtu = ["-m", "rtu", "-P", "none", ports["pyranometer"]]
        assert await mbpoll("-t", "3", "-r", "3", "-c", "3", *rtu) == [0, 1, 8123]


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ("silent", NoAnswer, "no answer"),
        ("late", NoAnswer, "no answer"),
        ("checksum", NoAnswer, "bad checksum"),
        ("unplugged", PortError, "no such port"),
    ],
)
async def test_a_device_fault_comes_and_goes(tmp_path, fault, error, message):
    async with (
        simulated(tmp_path, station_text(), scene=Still) as bench,
        reading(bench.simulator.ports["pyranometer"], profile="kipp-zonen-smp", timeout="500ms") as read,
    ):
        bench.faults.start(fault, "pyranometer")
        await asyncio.sleep(0.2)
        with pytest.raises(error, match=message):
            await read()
        bench.faults.stop(fault, "pyranometer")
        await asyncio.sleep(0.2)
        assert (await read())["irradiance"] == 812.3
        bench.faults.start("open", "pyranometer.irradiance")
        assert (await read())["irradiance"] == Void("the device reports status 0x0001")
