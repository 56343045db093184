import http.client
from contextlib import closing

from prometheus_client.parser import text_string_to_metric_families

from tests.browser import page
from tests.relay.records import HOSTILE, scenario
from tests.relay.service.station.rig import free_port, running, wait_until


def fetch(port, path, method="GET"):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read()


def test_the_page_follows_a_fault_keeps_names_as_text_and_shows_stale_data(tmp_path):
    port = free_port()
    with page() as (opened, requests, errors):
        with running(tmp_path, scenario(HOSTILE, duration_s=2.5), web={"port": port}) as rig:
            opened.goto(f"http://127.0.0.1:{port}/")
            rig.play(0.6)
            rig.wait(lambda: opened.locator(".bay.faulty .name").all_text_contents() == [HOSTILE])
            assert opened.inner_text("#armed") == "Armed"
            rig.play(2.5)
            rig.wait(
                lambda: opened.locator(".bay.faulty rect.open").count() and not opened.is_visible("#stale")
            )
            rig.wait(lambda: opened.locator("#events a").count())
            assert f"Trip {HOSTILE}" in opened.inner_text("#events")
            assert opened.locator("b").count() == 0
            opened.get_by_text("STALE: the protection process is silent").wait_for()
            opened.get_by_role("link", name="report").first.click()
            assert HOSTILE in opened.inner_text("#verdict")
            opened.go_back()
            opened.wait_for_selector(".bay")
        opened.get_by_text("STALE: the relay does not answer").wait_for()
    assert errors == []
    assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in requests)


def test_health_metrics_and_records_and_nothing_else(tmp_path):
    port = free_port()
    with running(tmp_path, scenario(HOSTILE, duration_s=2.5), web={"port": port}) as rig:

        def samples():
            families = text_string_to_metric_families(fetch(port, "/metrics")[1].decode())
            return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

        rig.play(2.5)
        (path,) = rig.wait(rig.records)
        rig.wait(lambda: fetch(port, "/healthz") == (200, b"ok\n"))
        rig.wait(lambda: samples().get(("linesel_breaker_closed", "I", HOSTILE)) == 0)
        assert samples()["linesel_events_total", "Trip"] == 1
        assert fetch(port, f"/records/{path.name}") == (200, path.read_bytes())
        assert fetch(port, "/records/../../journal.sqlite")[0] == 404
        assert fetch(port, "/reports/20200101T000000_000Z")[0] == 404
        assert fetch(port, f"/records/{path.name}", "DELETE")[0] == 501
        wait_until(lambda: fetch(port, "/healthz") == (503, b"impaired\nThe protection process is silent.\n"))
