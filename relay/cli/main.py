"""The command group. Each command's module is imported only when it runs, to keep `--help` quick."""

import io
import sys
import warnings
from importlib import import_module

import click

# name: (module in relay.cli, one line of help). The module's click command is called `command`.
_COMMANDS = {
    "demo": ("demo", "Watch the relay clear two faults in a simulated substation."),
    "init": ("init", "Write first settings from a COMTRADE record or an SCD."),
    "check": ("check", "Check a settings file."),
    "run": ("run", "Run the relay."),
    "ctl": ("ctl", "Command the running relay, or show its status."),
    "analyse": ("analyse", "Give each event in a heap of bay records a verdict and a report."),
    "workbench": ("workbench", "The same on a page: drop or fetch records, and note what the crew found."),
    "merge": ("merge", "Join several bays' records of one event into one record."),
    "replay": ("replay", "Show what the relay decides on records or captures."),
    "inspect": ("inspect", "List what COMTRADE records and captures hold."),
    "report": ("report", "Write a fault report as one HTML file."),
    "station": ("station", "Show what is known of a station, and what stands in the way of arming."),
    "events": ("events", "Show the event journal."),
    "scan": ("scan", "List the SV and GOOSE streams on an interface."),
    "icd": ("icd", "Write the relay's IEC 61850 model as SCL."),
    "points": ("points", "List the IEC 60870-5-104 points."),
    "certs": ("certs", "Make a test authority and certificates for TLS."),
    "schema": ("schema", "Write the settings file's JSON Schema."),
    "refit": ("refit", "Fit the zsv_threshold coefficients to labelled records."),
    "bench": ("bench", "Measure frame loss, CPU and trip latency under load."),
}
_OF_THE_SERVICE = ("fcntl", "termios", "resource", "structlog", "prometheus_client", "cryptography")


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"relay.cli.{_COMMANDS[cmd_name][0]}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except ModuleNotFoundError as error:
            if error.name not in _OF_THE_SERVICE:
                raise
            raise click.ClickException(
                f"This needs the relay's service, which runs on Linux: {error.name} is missing."
            ) from None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, text) for name, (_, text) in _COMMANDS.items()])


@click.group(cls=_LazyGroup)
@click.version_option(package_name="linesel")
def main() -> None:
    """Earth-fault line selection on IEC 61850 sampled values."""
    warnings.showwarning = lambda message, *_: click.echo(f"Warning: {message}", err=True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no error
