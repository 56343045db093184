"""linesel run"""

from pathlib import Path

import click

from protocols.link import LinkError
from relay.cli.common import BadSettings, Failed, checked_settings
from relay.service.daemon import Daemon
from relay.service.station.storage import StorageInUseError


@click.command()
@click.argument("path", metavar="SETTINGS", type=click.Path(path_type=Path))
@click.option("--log-json", is_flag=True, help="Log one JSON object a line.")
@click.option("--real-time/--no-real-time", default=True, help="Ask for real-time priority. On by default.")
def command(path: Path, log_json: bool, real_time: bool) -> None:
    """Run the relay until SIGTERM. SIGHUP reloads the settings."""
    try:
        daemon = Daemon(path, checked_settings(path), log_json)
    except ValueError as error:
        raise BadSettings(error) from None
    except (LinkError, StorageInUseError) as error:
        raise Failed(error) from None
    daemon.run(real_time)
