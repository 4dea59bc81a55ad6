"""The console of two real workers, in Chromium."""

import signal
import time
from contextlib import closing
from itertools import count

import numpy as np
import pytest
from playwright.sync_api import expect

from processor.stream.frames import partition_of
from tests.support.browser import browser, page  # noqa: F401
from tests.support.console import api
from tests.support.kafka import until
from tests.support.workers import Site

TOKEN = "open-sesame"
MARKUP = "<img src=x onerror=alert(1)></script>&amp;\"'"
SETTINGS = {
    "http": {"token": TOKEN},
    "kafka": {"session_timeout": "20s"},  # so that a frozen worker stays in the group while we look
    "rules": [
        {
            "name": "<b>drift</b>",
            "match": "pump/*",
            "detector": {"type": "pewma", "warmup": 50, "sigmas": 8},
            "severity": "high",
        },
        {"name": "hot", "match": "oven/*", "detector": {"type": "limits", "high": 90}},
    ],
}
PIXELS = """(colour) => {
  const canvas = document.querySelector("canvas");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const matches = (i) => colour.every((part, j) => Math.abs(data[i + j] - part) < 8);
  let count = 0;
  for (let i = 0; i < data.length; i += 4) count += matches(i);
  return count;
}"""
COLOURS = {"line": [39, 89, 155], "band": [74, 134, 212], "alarm": [199, 41, 29]}
expect.set_options(timeout=60_000)


class Pair:
    def __init__(self, site):
        self.site = site
        self.first, self.second = site.start("a", **SETTINGS), site.start("b", **SETTINGS)

    def overview(self, worker=None):
        return api(worker or self.first, "overview", TOKEN)

    def settled(self):
        def shares(worker):
            overview = self.overview(worker.ready())
            return not overview["problems"] and [len(entry["partitions"]) for entry in overview["workers"]]

        self.first.until(lambda: shares(self.first) == shares(self.second) == [2, 2])
        return self

    def held_by(self, worker, prefix):
        (own,) = (entry["partitions"] for entry in self.overview()["workers"] if entry["url"] == worker.url)
        return next(name for i in count() if partition_of(name := f"{prefix}{i}", 4) in own)


@pytest.fixture(scope="module")
def workers(broker, tmp_path_factory):
    with closing(Site(broker, tmp_path_factory.mktemp("console"))) as site:
        yield Pair(site)


@pytest.fixture
def plant(workers):
    return workers.settled()


@pytest.fixture
def console(plant, page):  # noqa: F811
    """The first worker's overview. Nothing in it may break the policy or leave that worker."""
    breaches = []
    page.on("console", lambda line: "Content Security" in line.text and breaches.append(line.text))
    page.on("request", lambda request: f":{plant.first.port}/" in request.url or breaches.append(request.url))
    page.goto(plant.first.url.replace("//", f"//operator:{TOKEN}@"))
    expect(page.locator("#pulse")).to_have_text("Live")
    yield page
    assert not breaches


def now():
    return int(1000 * time.time())


def test_an_alarm_of_the_other_worker_arrives_and_its_chart_is_drawn(plant, console):
    name = plant.held_by(plant.second, f"pump/{MARKUP}")
    values = np.random.default_rng(0).normal(70, 1, 300)
    values[250] = 99
    row = console.locator(".open li", has_text=name)
    expect(row).to_have_count(0)
    plant.site.send((name, now() - 1000 * (300 - i), value) for i, value in enumerate(values))
    for text in ("high", "99 is above the expected", "<b>drift</b>", "Onset"):
        expect(row).to_contain_text(text)
    assert console.locator("main img, main b").count() == 0

    row.get_by_role("link").click()
    expect(console.locator("h1")).to_have_text(name)
    expect(console.locator(".rule")).to_contain_text("Ready · 300 readings seen")
    expect(console.locator(".callout")).to_contain_text("99 is above the expected")
    expect(console.locator(".readout")).to_contain_text("expected")
    drawn = {part: console.evaluate(PIXELS, colour) for part, colour in COLOURS.items()}
    assert drawn["line"] > 1000, drawn
    assert drawn["band"] > 20_000, drawn
    assert drawn["alarm"] > 100, drawn
    assert console.locator("main img, main b").count() == 0

    console.set_viewport_size({"width": 360, "height": 700})
    until(lambda: console.locator("canvas").bounding_box()["width"] < 360)
    assert console.evaluate("document.documentElement.scrollWidth") == 360


def test_series_are_found_by_name_and_show_their_warm_up(plant, console):
    names = [plant.held_by(worker, "pump/New") for worker in (plant.first, plant.second)]
    plant.site.send((name, now() + i, 1.0 + i % 3) for name in [*names, "stray/new"] for i in range(20))
    expect(console.locator(".census")).to_contain_text("2 warming · 1 with no rule")

    console.get_by_role("searchbox").fill("NEW")
    expect(console.locator(".matches .name")).to_have_text([*sorted(names), "stray/new"])
    console.get_by_role("link", name="No rule").click()
    expect(console.locator(".matches .name")).to_have_text(["stray/new"])
    console.locator(".matches .name").click()
    expect(console.locator("main")).to_contain_text("No rule matches this series")
    for name in names:
        console.goto(f"{plant.first.url}/?series={name}")
        expect(console.locator(".warmup")).to_have_text("Warming up: 20 of 50 readings")
    console.goto(f"{plant.first.url}/?series=absent")
    expect(console.locator("main")).to_contain_text("No reading of this series has arrived")


def test_rejections_floods_and_cleared_alarms_appear(plant, console):
    plant.site.broker.send(plant.site.source, [b"{not json"])
    time_ms = now()
    spikes = [("oven/twice", time_ms - 3_600_000), ("oven/twice", time_ms)]
    spikes += [(f"oven/once{i}", time_ms) for i in range(10)]
    plant.site.send((name, at, value) for name, at in spikes for value in (95.0, 20.0))
    expect(console.locator(".throughput strong")).not_to_have_text("0")
    expect(console.locator(".rejected strong")).to_have_text("1")
    expect(console.locator(".rejections")).to_contain_text(plant.site.source)
    expect(console.locator(".cleared li", has_text="95 is above the high limit of 90")).to_have_count(12)
    expect(console.locator(".cleared .reason").first).to_contain_text("recovered")
    expect(console.locator(".noisiest li").first).to_have_text("oven/twice2")
    plant.site.send([("oven/twice", time_ms - 600_000, 21.0)])
    expect(console.locator(".tile.late strong")).to_have_text("1")
    expect(console.locator(".rate .flood")).to_have_count(1)


def test_a_frozen_worker_shows_as_such_and_its_alarms_stay(plant, console):
    name = plant.held_by(plant.second, "oven/frozen")
    plant.site.send([(name, now(), 97.0)])
    row = console.locator(".open li", has_text=name)
    expect(row).to_contain_text("97 is above")
    plant.second.process.send_signal(signal.SIGSTOP)
    try:
        expect(console.locator("#problems")).to_contain_text(f"{plant.second.url} does not answer")
        assert "97 is above" in row.inner_text()
    finally:
        plant.second.process.send_signal(signal.SIGCONT)
    expect(console.locator("#problems")).to_be_empty()


def test_alarms_are_the_same_from_any_worker_and_after_a_restart(plant, console):
    names = [plant.held_by(worker, "oven/restart") for worker in (plant.first, plant.second)]
    plant.site.send(
        [("oven/brief", now(), 95.0), ("oven/brief", now(), 1.0), *((name, now(), 98.0) for name in names)]
    )

    def alarms(worker):
        overview = plant.overview(worker)
        return overview["open"], overview["cleared"], sum(period["alarms"] for period in overview["rate"])

    expect(console.locator(".open li", has_text="98 is above")).to_have_count(2)
    expect(console.locator(".cleared")).to_contain_text("oven/brief")
    before = alarms(plant.first)
    until(lambda: alarms(plant.second) == before, 20)

    plant.first.stop()
    expect(console.locator("#pulse")).to_have_text("No contact")
    plant.first = plant.site.start("a", **SETTINGS)
    plant.settled()
    assert alarms(plant.first) == alarms(plant.second) == before


def test_without_its_console_a_worker_still_serves_metrics_and_probes(site):
    worker = site.start(http={"console": False}, rules=SETTINGS["rules"][1:]).ready()
    assert [worker.get(path)[0] for path in ("/", "/api/overview", "/peer/share")] == [404, 404, 404]
    assert [worker.get(path)[0] for path in ("/metrics", "/healthz")] == [200, 200]
