"""The workbench's page and its few requests."""

import secrets
import shutil
import threading
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, render_template, request
from werkzeug.exceptions import HTTPException

from relay.offline.merge.merged import natural
from relay.offline.report import page
from relay.offline.workbench import tally
from relay.offline.workbench.bench import State, Workbench
from relay.offline.workbench.files import SUFFIXES, keep_upload, safe_path
from relay.offline.workbench.store import StoreError
from relay.station_picture.picture import as_tables, station_picture

MOST_UPLOAD_BYTES = 200 << 20
MOST_UPLOAD_FILES = 2000
LEAST_FREE_BYTES = 100 << 20  # left on the disk, so that a finding can still be stored
LONGEST_NOTE = 2000
ROWS_A_PAGE = 100
_POLICY = "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'self'; base-uri 'none'"


def application(bench: Workbench) -> Flask:
    app, views = Flask(__name__), _Views(bench)
    app.config.update(
        MAX_CONTENT_LENGTH=MOST_UPLOAD_BYTES,
        MAX_FORM_PARTS=MOST_UPLOAD_FILES,
        TRUSTED_HOSTS=["127.0.0.1", "localhost"],  # another site's name may be made to point here
    )
    app.before_request(views.refuse_other_sites)
    app.after_request(_with_headers)
    app.register_error_handler(HTTPException, _as_text)
    app.register_error_handler(StoreError, lambda error: Response(str(error), 500, mimetype="text/plain"))
    app.add_url_rule("/", view_func=views.index)
    app.add_url_rule("/live", view_func=views.live)
    app.add_url_rule("/events.csv", view_func=views.csv)
    app.add_url_rule("/reports/<name>", view_func=views.report)
    app.add_url_rule("/upload", view_func=views.upload, methods=["POST"])
    app.add_url_rule("/findings/<handle>", view_func=views.enter, methods=["POST"])
    return app


def _with_headers(response: Response) -> Response:
    if request.endpoint != "report":  # a report carries its own
        response.headers["Content-Security-Policy"] = _POLICY
    response.headers.update(
        {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Cache-Control": "no-store"}
    )
    return response


def _as_text(error: HTTPException) -> Response:
    limits = f"An upload may have {MOST_UPLOAD_FILES} files and {MOST_UPLOAD_BYTES >> 20} MB. Copy more into the folder."
    return Response(limits if error.code == 413 else error.description, error.code, mimetype="text/plain")


class _Views:
    def __init__(self, bench: Workbench) -> None:
        self._bench, self._token, self._uploading = bench, secrets.token_urlsafe(), threading.Lock()

    def refuse_other_sites(self) -> None:
        """Only this page can read the token, and a browser says where a request comes from."""
        if request.method == "POST":
            own_origin = request.headers.get(
                "Origin", request.host_url.rstrip("/")
            ) == request.host_url.rstrip("/")
            token = request.headers.get("X-Workbench-Token", "").encode()
            if not (own_origin and secrets.compare_digest(token, self._token.encode())):
                abort(403, "Only the workbench's own page may do this. If it has been restarted, try again.")

    def index(self) -> str:
        limits = {"files": MOST_UPLOAD_FILES, "megabytes": MOST_UPLOAD_BYTES >> 20}
        return render_template("index.html", limits=limits, suffixes=SUFFIXES, **self._shown())

    def live(self) -> str:
        return render_template("live.html", **self._shown())

    def csv(self) -> Response:
        headers = {"Content-Disposition": "attachment; filename=events.csv"}
        return Response(tally.as_csv(self._rows(self._bench.state)), headers=headers, mimetype="text/csv")

    def report(self, name: str) -> str:
        """Whole, so that it can be saved and sent on."""
        results = (outcome.result for outcome in self._bench.state.findings.outcomes)
        path = next((Path(result["report"]) for result in results if result["record"] == name), None)
        if path is None or not path.exists():
            abort(404, "There is no such report. Its event may have been revised: go back to the list.")
        shared = f'<script src="{page.SCRIPT}"></script>'
        return path.read_text(encoding="utf-8").replace(shared, f"<script>{page.script()}</script>", 1)

    def upload(self) -> Response:
        sent = [(safe_path(file.filename or ""), file) for file in request.files.getlist("files")]
        files = {path: file.read() for path, file in sent if path.suffix.lower() in SUFFIXES}
        ignored = sum(path.suffix.lower() not in SUFFIXES for path, _ in sent)
        if not files:
            abort(400, f"None of these is a {', '.join(SUFFIXES)} file.")
        if len(files) + ignored < len(sent):
            abort(
                400, "Two of these files have one name. Drop them with their folders, or one after the other."
            )
        try:
            with self._uploading:
                if shutil.disk_usage(self._bench.folder).free < LEAST_FREE_BYTES + sum(
                    map(len, files.values())
                ):
                    abort(500, "Nothing was stored, as the disk is nearly full.")
                keep_upload(self._bench.folder, files)
        except OSError as error:
            abort(500, f"The files cannot be stored: {error.strerror}.")
        said = f"Stored {len(files)} files." + f" {ignored} others are no records." * bool(ignored)
        return Response(said, mimetype="text/plain")

    def enter(self, handle: str) -> Response:
        state = self._bench.state
        outcome = next((o for o in state.findings.outcomes if handle in map(tally.handle, o.keys)), None)
        if outcome is None:
            abort(404, "This event's records are no longer in the folder.")
        places, note = request.form.getlist("place"), request.form.get("note", "")
        if not all(place in tally.OTHER_PLACES or place.startswith(tally.FEEDER) for place in places):
            abort(400, "That is no place of a fault.")
        if tally.NOTHING in places and len(places) > 1:
            abort(400, "Tick either where the fault was, or that there was none.")
        if len(note.replace("\r\n", "\n")) > LONGEST_NOTE:
            abort(400, f"A note may have {LONGEST_NOTE} characters.")
        row = tally.Row(outcome, None)
        self._bench.store.enter(outcome.keys, row.time, f"{row.word} {row.selected}".strip(), places, note)
        return Response("Saved.", mimetype="text/plain")

    def _rows(self, state: State) -> list[tally.Row]:
        return tally.rows(state.findings.outcomes, self._bench.store.findings())

    def _shown(self) -> dict[str, Any]:
        state = self._bench.state
        rows, outcomes = self._rows(state)[::-1], state.findings.outcomes
        first = max(0, request.args.get("from", 0, type=int))
        feeders = {bay.name for bay in state.bay_file.bay if bay.feeder is not False}
        feeders |= {bay.name for outcome in outcomes for bay in outcome.bays if bay.is_feeder}
        feeders |= {
            f.name
            for memory in state.findings.memories.values()
            if memory.settings
            for f in memory.settings.feeders
        }
        times = [row.time for row in rows if row.time]
        return {
            "bench": self._bench,
            "state": state,
            "token": self._token,
            "tally": tally.tally(rows),
            "rows": rows[first : first + ROWS_A_PAGE],
            "newer": max(0, first - ROWS_A_PAGE) if first else None,
            "older": first + ROWS_A_PAGE if first + ROWS_A_PAGE < len(rows) else None,
            "places": {tally.FEEDER + name: name for name in sorted(feeders, key=natural)}
            | tally.OTHER_PLACES,
            "needs": list(dict.fromkeys(str(need) for outcome in outcomes for need in outcome.needs)),
            "pictures": _pictures(state, times),
            "span": (min(times)[:10], max(times)[:10]) if times else None,
            "longest_note": LONGEST_NOTE,
        }


def _pictures(state: State, times: Sequence[str]) -> list[dict[str, Any]]:
    """For each section, its tables, and where each feeder's self-clearing faults lie between the first and last event."""

    def seconds(time: str) -> float:
        return (datetime.fromisoformat(time[:19]) - datetime.min).total_seconds()

    first_s, last_s = (seconds(min(times)), seconds(max(times))) if times else (0, 0)
    pictures = []
    for section, memory in sorted(state.findings.memories.items()):
        if memory.settings:
            picture = station_picture(memory.settings, memory.knowledge(memory.settings))
            if turned := sorted({name for (name, _), sign in memory.signs.items() if sign < 0}, key=natural):
                picture["remarks"].append(
                    f"The records of {', '.join(turned)} hold -3I0, and are shown turned. "
                    "Find out whether that is the relay's convention or the CT's wiring."
                )
            dots = {
                feeder["name"]: [
                    (
                        2 + 96 * min(max((seconds(time) - first_s) / max(last_s - first_s, 1), 0), 1),
                        time[:19].replace("T", " "),
                    )
                    for time in (fault["time"] for fault in feeder["self_clearing"])
                    if time
                ]
                for feeder in picture["feeders"]
            }
            pictures.append(as_tables(picture) | {"section": section, "dots": dots})
    return pictures
