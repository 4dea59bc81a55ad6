"""A running worker takes up an edited configuration."""

import json
import signal

from tests.support.signals import START_MS

SPIKES = {"name": "spikes", "detector": {"type": "pewma", "warmup": 50}}


def limit(high):
    return {"name": "hot", "match": "pump/hot", "detector": {"type": "limits", "high": high}}


def swap_in(worker, text):
    """As Kubernetes does: the path comes to be a link to another file."""
    version = worker.config_file.with_name(f"version{len(list(worker.config_file.parent.iterdir()))}")
    version.write_text(text)
    (link := version.with_name("link")).symlink_to(version)
    link.replace(worker.config_file)


def test_new_rules_apply_with_the_state_kept_and_a_bad_file_is_refused(site):
    worker = site.start(rules=[SPIKES, limit(10)]).ready()
    config = json.loads(worker.config_file.read_text())
    site.send([("pump/hot", START_MS, 20), *(("pump/flow", START_MS + 1000 * i, i % 3) for i in range(60))])
    worker.scored(61).process.send_signal(signal.SIGHUP)
    worker.until(lambda: "nothing changed" in worker.log)

    swap_in(worker, json.dumps(config | {"rules": [{"detector": "pewmaa"}]}))
    worker.until(lambda: "did you mean 'pewma'" in worker.log and not worker.metric("config_current"))

    tuned = {**SPIKES, "detector": {"type": "pewma", "warmup": 50, "sigmas": 6}, "severity": "high"}
    swap_in(worker, json.dumps(config | {"rules": [tuned, limit(30)], "assets": ["^(p)"], "partitions": 9}))
    worker.until(lambda: "a change to partitions needs a restart" in worker.log)
    site.send([("pump/flow", START_MS + 60_000, 99)])
    worker.scored(62)
    assert (worker.metric("rebalances_total"), worker.metric("config_current")) == (1, 0)

    swap_in(worker, json.dumps(config | {"rules": [tuned, limit(30)], "assets": ["^(p)"]}))
    worker.until(lambda: worker.metric("config_current"))
    worker.stop()
    assert sorted((a.rule, a.state, a.reason or "", a.severity, a.asset) for a in site.alerts()) == [
        ("hot", "cleared", "rule_changed", "medium", "p"),
        ("hot", "raised", "", "medium", "pump"),
        ("spikes", "raised", "", "high", "p"),
    ]
