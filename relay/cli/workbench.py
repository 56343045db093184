"""linesel workbench"""

import signal
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import click
from waitress.server import create_server

from relay.cli.common import Failed, checked_bays, encoding_option, say
from relay.offline.workbench.bench import BAY_FILE, Workbench
from relay.offline.workbench.store import StoreError
from relay.offline.workbench.web import MOST_UPLOAD_BYTES, application

LOOPBACK = "127.0.0.1"
STOPPING_S = 15


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--bays",
    "bay_path",
    type=click.Path(dir_okay=False, path_type=Path),
    help=f"By default FOLDER/{BAY_FILE}.",
)
@click.option(
    "--port", default=8081, show_default=True, type=click.IntRange(0, 65535), help="0 takes a free one."
)
@click.option(
    "--fetch-every",
    default=300,
    show_default=True,
    type=click.IntRange(10),
    metavar="SECONDS",
    help="Between visits to the bays that have an address.",
)
@encoding_option
def command(folder: Path, bay_path: Path | None, port: int, fetch_every: int, encoding: str | None) -> None:
    """Serve a page on this machine with the verdicts of a folder of bay records, until Ctrl-C."""
    checked_bays(bay_path or folder / BAY_FILE)
    with tempfile.TemporaryDirectory(prefix="linesel-workbench-", ignore_cleanup_errors=True) as reports:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            bench = Workbench(folder.resolve(), Path(reports), bay_path, encoding)
        except (OSError, StoreError) as error:
            raise Failed(error) from None
        try:
            server = create_server(
                application(bench), host=LOOPBACK, port=port, max_request_body_size=2 * MOST_UPLOAD_BYTES
            )
        except OSError as error:
            raise Failed(f"Port {port} cannot be used: {error.strerror}. Give another with --port.") from None
        threads = [
            threading.Thread(target=bench.keep_refreshing, daemon=True),
            threading.Thread(target=bench.keep_visiting, args=(fetch_every,), daemon=True),
        ]
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            for thread in threads:
                thread.start()
            say(
                f"The workbench is at http://{LOOPBACK}:{getattr(server, 'effective_port', port)}/ until Ctrl-C."
            )
            server.run()
        bench.stopping.set()
        for thread in threads:
            thread.join(STOPPING_S)
