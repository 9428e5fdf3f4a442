"""CPU and memory of the daemon, beside collectd and a bare pymodbus loop, all reading one simulator at once.

    python -m benchmarks.cost [SECONDS]

Needs Debian's collectd-core and libmodbus5. Both outputs and the page's server are on.
"""

import asyncio
import contextlib
import subprocess
import sys

from benchmarks.usage import cpu_seconds, figure
from benchmarks.workload import servers, station
from pvwatch_sim.servers import find_program
from tests.rig import PVWATCH, archived, simulated

WARM_UP = 70  # seconds, in which the first record is made
BARE_LOOP = """
import asyncio, sys, time
from pymodbus.client import AsyncModbusTcpClient
async def main():
    await (client := AsyncModbusTcpClient("127.0.0.1", port=int(sys.argv[1]))).connect()
    while True:
        for unit in range(1, 9):
            assert len((await client.read_input_registers(0, count=8, device_id=unit)).registers) == 8
        await asyncio.sleep(1 - time.time() % 1)
asyncio.run(main())
"""


def collectd(folder, port):
    data = "".join(
        f'<Data "ch{at}">\nRegisterBase {at}\nRegisterType Int16\nRegisterCmd ReadInput\n'
        f'Type gauge\nInstance "ch{at}"\n</Data>\n'
        for at in range(8)
    )
    collect = "".join(f'Collect "ch{at}"\n' for at in range(8))
    units = "".join(f'<Slave {unit}>\nInstance "u{unit}"\n{collect}</Slave>\n' for unit in range(1, 9))
    (path := folder / "collectd.conf").write_text(
        f'Hostname "roof"\nBaseDir "{folder}"\nInterval 1\nLoadPlugin modbus\nLoadPlugin csv\n'
        f'<Plugin csv>\nDataDir "{folder}/csv"\n</Plugin>\n'
        f'<Plugin modbus>\n{data}<Host "roof">\nAddress "127.0.0.1"\nPort "{port}"\n'
        f"Interval 1\n{units}</Host>\n</Plugin>\n"
    )
    return [
        find_program("collectd") or sys.exit("Run: sudo apt-get install collectd-core libmodbus5"),
        "-f",
        "-C",
        path,
    ]


async def main(seconds):
    with servers() as (folder, broker, influx), contextlib.ExitStack() as stack:
        (folder / "large").mkdir()
        large_text = station(broker, influx, units=80).replace("[station]", '[station]\nname = "large"')
        async with (
            simulated(folder, station(broker, influx)) as bench,
            simulated(folder / "large", large_text) as large,
        ):
            port = bench.simulator.ports["u1"].rpartition(":")[2]
            programs = {
                "bare pymodbus loop": (64, [sys.executable, "-c", BARE_LOOP, port]),
                "collectd": (64, collectd(folder, port)),
                "pvwatch": (64, [*PVWATCH, "run", "-c", bench.path]),
                "pvwatch, 640 channels": (640, [*PVWATCH, "run", "-c", large.path]),
            }
            processes = {}
            for name, (_, command) in programs.items():
                processes[name] = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
                stack.callback(processes[name].kill)
            await asyncio.sleep(WARM_UP)
            before = {name: cpu_seconds(process.pid) for name, process in processes.items()}
            await asyncio.sleep(seconds)
            for name, process in processes.items():
                assert process.poll() is None, name
                cost = 1e6 * (cpu_seconds(process.pid) - before[name]) / (seconds * programs[name][0])
                peak = figure(process.pid, "status", "VmHWM") / 1024
                print(f"{name:22} {cost:6.1f} ms CPU per 1000 samples {peak:5.0f} MiB")
        rows = sum(len(path.read_text().splitlines()) - 1 for path in folder.glob("csv/*/*/*"))
        print(f"collectd stored {rows / 64 / (WARM_UP + seconds):.0%} of its samples.")
        for each in (bench, large):
            counts = [
                channel["count"][0] for record in archived(each.settings)[2:] for channel in record.channels.values()
            ]
            due, size = 60 * len(counts), len(each.settings.channels)
            print(f"pvwatch, {size} channels: {due - sum(counts):.0f} samples missed of {due}.")


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 600))
