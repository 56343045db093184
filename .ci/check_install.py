"""Checks the installed linesel as a user has it: every module loads, the demo clears, and each server answers."""

import asyncio
import importlib
import json
import pkgutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from hat.drivers import iec104, net

from relay.lab import namespace
from relay.lab.bench.clients import STATION, PollingClients
from relay.lab.demo import demo_settings
from relay.lab.relay_process import RelayProcess
from relay.service.station.iec104_points import MODES, points
from sim_ied.files import load_scenario

PACKAGES = ("protocols", "relay", "settings", "sim_ied")
PATIENCE_S = 120


def load_every_module() -> None:
    """This finds a dependency that only the dev extra brings, and a name that a new release has dropped."""
    for package in map(importlib.import_module, PACKAGES):
        if not Path(package.__path__[0]).is_relative_to(sys.prefix):
            sys.exit(f"{package.__name__} comes from {package.__path__[0]}, not from the wheel.")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)


def run_the_demo() -> None:
    command = [Path(sys.executable).with_name("linesel"), "demo", "--json"]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=PATIENCE_S)
    outcome = json.loads(done.stdout.splitlines()[-1])
    if not (outcome["cleared"] and outcome["opened"] == outcome["faulty"] != []):
        sys.exit(f"The demo did not clear its faults: {outcome}")


async def read_by_iec104(ioa: int) -> int:
    """One scaled value, once the server listens and has heard from protection."""
    request = iec104.ReadMsg(False, 0, 1, ioa, iec104.ReadReqCause.REQUEST)
    async with asyncio.timeout(PATIENCE_S):
        while True:
            with suppress(ConnectionError):
                async with await iec104.connect(net.TcpAddress("127.0.0.1", 2404)) as master:
                    await master.send([request])
                    while (answer := (await master.receive())[0]).cause != iec104.DataResCause.REQUEST:
                        pass
                    if not answer.data.quality.invalid:
                        return answer.data.value.value
            await asyncio.sleep(0.1)


def read_each_server() -> None:
    settings = demo_settings(load_scenario("two-faults")) | {"station": STATION | {"iec104": {}}}
    with (
        tempfile.TemporaryDirectory() as folder,
        RelayProcess(settings, Path(folder), real_time=False) as relay,
    ):
        if silent := PollingClients().await_servers():
            sys.exit(f"These servers do not answer: {silent}")
        for path in ("/", "/live.js", "/live.css", "/metrics"):  # the page's files are in the wheel too
            url = f"http://127.0.0.1:{STATION['web']['port']}{path}"
            build_opener(ProxyHandler({})).open(url, timeout=PATIENCE_S).close()
        if (mode := MODES.get(asyncio.run(read_by_iec104(points(relay.settings)["relay.mode"].ioa)))) != "on":
            sys.exit(f"By IEC 60870-5-104 the mode reads {mode}.")


if __name__ == "__main__":
    namespace.enter()
    read_each_server()
    run_the_demo()
    load_every_module()
    print(
        "The installed wheel loads, clears the demo's faults, and answers by MMS, IEC 104, Modbus and HTTP."
    )
