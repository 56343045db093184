"""What `linesel ctl status` is told."""

from dataclasses import asdict
from typing import Any

from relay.service.messages import Snapshot
from relay.service.station.process_image import ProcessImage
from settings.groups import DEFAULT_GROUP


def status(image: ProcessImage, snapshot: Snapshot) -> dict[str, Any]:
    operation = snapshot.operation
    file_modes = {feeder.name: feeder.mode for feeder in image.settings.feeders}
    return {
        "name": image.settings.station.name or image.settings.station.ied_name,
        "armed": snapshot.armed,
        "mode": snapshot.mode,
        "simulation": snapshot.simulation,
        "group": operation.group or DEFAULT_GROUP,
        "groups": [DEFAULT_GROUP, *(group.name for group in image.settings.group)],
        "wheel_cut": operation.wheel_cut,
        "reclosing": operation.reclosing,
        "healthy": not image.impaired,
        "impairments": image.impairments,
        "differences": snapshot.differences,
        "feeders": [
            {
                "name": feeder.name,
                "bus": bus.name,
                "strap": operation.straps.get(feeder.name, "trip"),
                "file_mode": file_modes[feeder.name],
                "closed": feeder.closed,
                "selected_by": feeder.selected_by,
                "faulty": feeder.queued,
                "reclosing": feeder.reclosing,
            }
            for bus in snapshot.status.buses
            for feeder in bus.feeders
        ],
        "alarms": [asdict(alarm) for alarm in image.alarms],
    }
