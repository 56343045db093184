"""linesel demo"""

import io
import signal
import socket
from contextlib import suppress
from pathlib import Path

import click

from protocols import pcap
from protocols.comtrade.writer import write_whole
from protocols.link import LinkError
from relay.cli.common import BadSettings, Failed, json_option, say, say_json
from relay.lab.demo import WEB_PAUSE_S, Demo, Tap
from relay.lab.relay_process import RelayFailedError
from sim_ied.files import load_scenario
from sim_ied.scenario import Scenario
from sim_ied.truth import Truth


@click.command()
@click.option(
    "--scenario", "name", default="two-faults", show_default=True, help="See `linesel-sim list`; or a file."
)
@click.option("--modbus", is_flag=True, help="Trip by Modbus instead of GOOSE.")
@click.option("--pcap", "capture", type=click.Path(dir_okay=False, path_type=Path), help="Save the traffic.")
@click.option("--web", is_flag=True, help="Serve the live page, and repeat the scenario until Ctrl-C.")
@click.option(
    "--port", default=8080, type=click.IntRange(1, 65535), show_default=True, help="Of the live page."
)
@json_option
def command(name: str, modbus: bool, capture: Path | None, web: bool, port: int, as_json: bool) -> None:
    """Run the real relay against a simulated substation, in a private network that needs no root."""

    def tell(time_s: float, side: str, text: str) -> None:
        if as_json:
            say_json({"time_s": round(time_s, 4), "side": side, "text": text})
        else:
            say(f"{time_s:7.3f} s  {side}  {text}")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        scenario = load_scenario(name)
        demo = Demo(scenario, tell)
        with demo.running(modbus, _listen(port) if web else None) as wire:
            _introduce(scenario, modbus, port if web else None, as_json)
            tap = Tap(wire) if capture else None
            with suppress(*[KeyboardInterrupt] * web):  # which is how --web is meant to end
                demo.play(tap or wire)
                while web:
                    demo.play(wire, WEB_PAUSE_S)
    except ValueError as error:
        raise BadSettings(error) from None
    except (LinkError, RelayFailedError) as error:
        raise Failed(error) from None
    if capture and tap:
        _save(capture, tap)
    truth = demo.first_truth
    assert truth
    if as_json:
        say_json(truth.summary())
    else:
        say(_outcome(truth))


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise Failed(f"Port {port} cannot be used ({error.strerror}): choose another with --port.") from None


def _introduce(scenario: Scenario, modbus: bool, port: int | None, err: bool) -> None:
    say(f"{scenario.description or scenario.name}.", err)
    say(f"The relay is running on sampled values, and trips by {'Modbus' if modbus else 'GOOSE'}.", err)
    say(f"Watch it at http://127.0.0.1:{port}/ and stop it with Ctrl-C.\n" if port else "", err)


def _save(path: Path, tap: Tap) -> None:
    content = io.BytesIO()
    pcap.write(content, sorted(tap.frames, key=lambda frame: frame[0]))
    try:
        write_whole(path, content.getbuffer())
    except OSError as error:
        raise Failed(f"{path} cannot be written: {error.strerror}.") from None


def _outcome(truth: Truth) -> str:
    labels = {
        "faulty": "Faulty feeders",
        "opened": "Opened",
        "reclosed": "Reclosed",
        "left_open": "Left open",
    }
    summary = truth.summary()
    lists = [
        f"{label}: {', '.join(summary[key]) or 'none'}." for key, label in labels.items() if key in summary
    ]
    ending = "No fault is left." if truth.cleared else "A fault is still on."
    return f"\n{' '.join(lists)} {ending}"
