import csv
import io
import re
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count

import pytest
from werkzeug.serving import make_server

from protocols.mms.server import IedServer
from relay.lab.closed_loop import settings_for
from relay.offline.workbench import store, web
from relay.offline.workbench.bench import Workbench
from relay.offline.workbench.files import LONELY_S, SETTLED_S, Watcher
from relay.service.station.ied_model import build
from tests.browser import page
from tests.relay.offline.stations import DAY_S, event, named, write
from tests.relay.records import HOSTILE, scenario
from tests.relay.service.station.rig import free_port

_TIMES_S = count(0, SETTLED_S)


def opened(tmp_path):
    (tmp_path / "station").mkdir(exist_ok=True)
    return Workbench(tmp_path / "station", tmp_path / "reports")


def settle(bench):
    for _ in range(2):
        bench.refresh(next(_TIMES_S))
    return [outcome.result for outcome in bench.state.findings.outcomes]


def client(bench):
    """With the headers that the page sends."""
    made = web.application(bench).test_client()
    return made, {"X-Workbench-Token": re.search('data-token="(.+?)"', made.get("/").text)[1]}


def exported(bench):
    return list(csv.DictReader(io.StringIO(client(bench)[0].get("/events.csv").data.decode("utf-8-sig"))))


def enter(bench, *places, note=""):
    made, headers = client(bench)
    action = re.search('action="(.+?)"', made.get("/").text)[1]
    assert made.post(action, data={"place": list(places), "note": note}, headers=headers).status_code == 200


@contextmanager
def served(bench):
    server = make_server("127.0.0.1", 0, web.application(bench), threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.port}/"
    finally:
        server.shutdown()


def test_a_record_is_ready_once_both_its_files_have_stopped_growing(tmp_path):
    watcher = Watcher(tmp_path)
    for name in ("a.cfg", "a.DAT", "lonely.cfg"):
        (tmp_path / name).write_text("1")
    assert watcher.scan(0) == {}
    (tmp_path / "a.DAT").write_text("12")
    assert (watcher.scan(SETTLED_S), watcher.waiting) == ({}, ["a.cfg", "lonely.cfg"])
    assert [path.name for path in watcher.scan(2 * SETTLED_S)] == ["a.cfg"]
    assert len(watcher.scan(LONELY_S)) == 2


def test_a_finding_outlives_a_late_bay_a_restart_and_its_records(tmp_path):
    bench = opened(tmp_path)
    write(bench.folder, only=("L3", "L4"))
    assert settle(bench)[0]["verdict"] == "unlocated"
    enter(bench, "feeder:L2", note="=1+1")
    assert exported(bench)[0]["result"] == "not located"
    write(bench.folder, only=("L1", "L2"))
    bench = opened(tmp_path)
    assert named(settle(bench)[0]) == ["L2"]
    (row,) = exported(bench)
    assert (row["result"], row["note"], row["verdict_when_entered"]) == ("right", "'=1+1", "Not located")
    for places, mark in (
        (["feeder:L3"], "wrong"),
        (["feeder:L2", "bus"], "partly right"),
        (["nothing"], "wrong"),
    ):
        enter(bench, *places)
        assert exported(bench)[0]["result"] == mark
    for path in bench.folder.glob("L?.*"):
        path.unlink()
    assert (settle(bench), exported(bench)[0]["crew_found"]) == ([], "no earth fault")


def test_a_finding_is_stored_once_it_is_confirmed_even_if_the_process_is_killed(tmp_path):
    script = (
        "import os, pathlib, sys; from relay.offline.workbench.store import Store;"
        "kept = Store(pathlib.Path(sys.argv[1])); kept.enter(['a'], '', '', ['L2'], 'A joint');"
        "os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == -signal.SIGKILL
    assert [(f.places, f.note) for f in store.Store(tmp_path).findings()] == [(("L2",), "A joint")]


def test_a_newer_store_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / store.FILE)) as database:
        database.execute(f"PRAGMA user_version = {store.VERSION + 1}")
    with pytest.raises(store.StoreError, match="newer linesel"):
        store.Store(tmp_path)


def test_uploads_stay_in_the_folder_within_limits_and_replace_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(web, "MOST_UPLOAD_BYTES", 2000)
    made, headers = client(opened(tmp_path))

    def upload(name, content=b"1", **changed):
        data = {"files": (io.BytesIO(content), name)}
        return made.post("/upload", data=data, headers=headers | changed).status_code

    assert [upload("../L1/a.cfg"), upload("L1/a.cfg"), upload("L1/a.cfg", b"2")] == [200] * 3
    assert [upload("a.exe"), upload("b.cfg", bytes(3000))] == [400, 413]
    others = ({"Origin": "http://other.example"}, {"X-Workbench-Token": ""}, {"Host": "other.example"})
    assert [upload("c.cfg", **other) // 100 for other in others] == [4] * 3
    assert made.get("/", headers={"Host": "other.example"}).status_code == 400
    stored = {path.relative_to(tmp_path).as_posix(): path.read_bytes() for path in tmp_path.rglob("*.cfg")}
    assert stored == {"station/uploaded/00001/L1/a.cfg": b"1", "station/uploaded/00002/L1/a.cfg": b"2"}


def test_new_records_are_fetched_once_and_nothing_is_deleted(tmp_path):
    bench, port, read = opened(tmp_path), free_port(), []
    remote = write(
        tmp_path / "ied" / "COMTRADE", only=("L2",), stem="FR0001", edit=lambda _, r: replace(r, device="1")
    )
    write(bench.folder, only=("L1",))
    bays = [("Mill/2", port), ("Off", free_port())]
    bench.bay_path.write_text(
        "".join(f'[[bay]]\nname = "{n}"\naddress = "127.0.0.1"\nport = {p}\n' for n, p in bays)
    )
    settle(bench)
    ied = replace(build(settings_for(scenario())), address="127.0.0.1")
    with closing(
        IedServer(ied, remote.parent, lambda name: not read.append(name), lambda *_: False)
    ) as server:
        server.start(("127.0.0.1", port))
        bench.visit(pause_s=0)
        bench.visit(pause_s=0)
        assert (len(read), named(settle(bench)[0])) == (2, ["Mill/2"])
        write(
            remote, event(resistance_ohm=3000), ("L2",), DAY_S, "FR0001", L2={"to_s": 0.5}
        )  # the name is used again
        bench.visit(pause_s=0)
    assert (len(list(bench.folder.glob("fetched/*/*.cfg"))), len(list(remote.iterdir()))) == (2, 2)
    assert ("1 new" in bench.visits["Mill/2"], "refuses" in bench.visits["Off"]) == (True, True)


def test_the_page_in_a_browser(tmp_path):
    bench = opened(tmp_path)
    records = write(
        tmp_path / "in", only=("L1", "L2"), edit=lambda n, r: replace(r, device=HOSTILE if n == "L2" else n)
    )
    with served(bench) as address, page() as (browser, requests, errors):
        browser.goto(address)
        browser.set_input_files("#choose", sorted(records.iterdir()))
        browser.wait_for_selector("text=Stored 4 files")
        settle(bench)
        browser.click("summary")
        browser.get_by_label(HOSTILE).check()
        browser.fill("textarea", "<i>joint</i>")
        browser.click("text=Save")
        browser.wait_for_selector("td.right")
        assert (browser.inner_text(".event b"), browser.inner_text(".found .note")) == (
            HOSTILE,
            "<i>joint</i>",
        )
        assert browser.inner_text("#tally .right") == "1 right"
        browser.goto(address + browser.get_attribute("text=Report", "href")[1:])
        browser.wait_for_selector(".scatterlayer .trace", state="attached")
    assert (errors, [url for url in requests if not url.startswith(address)]) == ([], [])
