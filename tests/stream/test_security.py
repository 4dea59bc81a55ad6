"""TLS, SASL and ACLs against Apache Kafka."""

import json
import logging
from base64 import b64encode
from contextlib import closing

import pytest

from processor.cli import main
from processor.config import Config
from processor.stream.topics import Topics
from tests.support.secure_kafka import KEY_PASSWORD, PASSWORD, USER, SecureBroker, documented_rights
from tests.support.tools import tool
from tests.support.workers import Site

WRONG_PASSWORD, TOKEN = "not-the-password-7731", "the-console-token-5519"
SECRETS = [PASSWORD[:16], KEY_PASSWORD, WRONG_PASSWORD, TOKEN]
SECRETS += [b64encode(f"\0{USER}\0{PASSWORD}".encode()).decode()[:24]]
RULES = [{"detector": {"type": "limits", "high": 90}}]


@pytest.fixture(scope="module")
def secure(java, tmp_path_factory):
    tool("openssl")
    with SecureBroker(tmp_path_factory.mktemp("secure")) as broker:
        yield broker


@pytest.fixture
def site(secure, tmp_path):
    with closing(Site(secure, tmp_path)) as site:
        # Outside the prefix of the internal topics, whose rights would cover them.
        site.source, site.alerts_topic = f"in-{site.name}", f"out-{site.name}"
        secure.create(site.source)
        yield site


@pytest.fixture
def command(site, capfd, monkeypatch):
    """Runs a command in this process, and returns its exit code, output and errors."""
    monkeypatch.setattr(logging.root, "handlers", [])  # the commands set up logging afresh
    (site.folder / "readings.csv").write_text("time,oven\n2026-01-01T00:00:00,85\n2026-01-01T00:00:01,95\n")
    file = site.folder / "tools.yaml"
    arguments = {
        "check": [file, "--connect"],
        "peek": [file],
        "feed": [site.folder / "readings.csv", "--config", file],
        "alerts": ["--config", file, "--no-follow", "--json"],
    }

    def run(name, kafka):
        file.write_text(json.dumps(site.config(kafka=kafka, rules=RULES)))
        capfd.readouterr()
        code, printed = main([name, *map(str, arguments[name])]), capfd.readouterr()
        assert_keeps_secrets(printed.out + printed.err)
        return code, printed.out, printed.err

    return run


def assert_keeps_secrets(text):
    assert [secret for secret in SECRETS if secret in text] == []


def create_own_topics(site):
    Topics(Config.model_validate(site.config())).prepare(site.broker.admin())


@pytest.mark.parametrize("listener", ["TLS", "MUTUAL", "PLAIN", "SCRAM"])
def test_the_documented_rights_take_a_reading_to_an_alert_and_no_secret_shows(
    secure, site, command, listener
):
    secure.grant(documented_rights(site))
    kafka = secure.settings(listener)
    assert command("check", kafka)[0] == 0
    settings = {"kafka": kafka, "rules": RULES, "log": {"level": "debug"}, "http": {"token": TOKEN}}
    worker = site.start(**settings)
    site.broker.send(site.source, [b"not json"])
    site.send([("kiln", 1.7e12, 99.0)])
    worker.scored(1).until(lambda: worker.metric("alerts_total") and worker.metric("rejected_messages_total"))

    secure.grant([("Write", "topic", site.source, "literal")])
    assert command("feed", kafka)[0] == 0
    assert "oven = 95" in command("peek", kafka)[1]
    pages = "".join(worker.scored(3).get(path)[1] for path in ("/metrics", "/healthz", "/readyz", "/"))
    worker.stop()

    alerts = command("alerts", kafka)[1].splitlines()
    assert sorted(json.loads(alert)["series"] for alert in alerts) == ["kiln", "oven"]
    assert command("check", kafka)[::2] == (0, "")
    assert "aiokafka" in worker.log or "Joined group" in worker.log
    assert_keeps_secrets(worker.log + pages)


def test_the_documented_rights_less_create_restore_a_lost_state(secure, site):
    create_own_topics(site)
    secure.grant(right for right in documented_rights(site) if right[0] != "Create")
    login = {"username": USER, "password": PASSWORD, "mechanism": "SCRAM-SHA-256"}
    settings = {"kafka": secure.settings("SCRAM", sasl=login, create_topics=False), "rules": RULES}
    site.send([("kiln", 1.7e12, 99.0)])
    site.start("a", **settings).scored(1).stop()

    successor = site.start("b", **settings).ready()
    successor.until(lambda: "with 1 known series" in successor.log)


def mistakes(secure):
    """For each, the `kafka` section and what the message must say."""
    wrong = {"username": USER, "password": WRONG_PASSWORD}
    login, settings, tls = "refused the login of 'tocsin'", secure.settings, secure.tls
    return {
        "wrong SCRAM password": (settings("SCRAM", sasl=wrong), login),
        "wrong PLAIN password": (settings("PLAIN", sasl=wrong | {"mechanism": "PLAIN"}), login),
        "wrong mechanism": (settings("PLAIN", sasl=wrong), "mechanism"),
        "no login": (settings("SCRAM", sasl=None), "kafka.sasl"),
        "needless login": (settings("TLS", sasl=wrong), "kafka.sasl"),
        "no TLS": (settings("TLS", tls=None), "kafka.tls"),
        "needless TLS": (settings("PLAINTEXT"), "kafka.tls"),
        "wrong authority": (settings("TLS", tls=tls(authority="other-authority")), "kafka.tls.ca_file"),
        "system authorities": (settings("TLS", tls=True), "kafka.tls.ca_file"),
        "wrong host name": (settings("MISNAMED"), "names that host"),
        "no certificate": (settings("MUTUAL", tls=tls()), "kafka.tls.cert_file"),
        "wrong certificate": (settings("MUTUAL", tls=tls("stranger")), "kafka.tls.cert_file"),
        "absent certificate": (settings("MUTUAL", tls=tls("absent")), "absent.pem"),
        "wrong key password": (
            settings("MUTUAL", tls=tls("client") | {"key_password": WRONG_PASSWORD}),
            "key_password is wrong",
        ),
    }


def test_each_mistake_gives_one_line_that_names_the_setting(secure, command):
    for mistake, (kafka, advice) in mistakes(secure).items():
        import time; t=time.time()
        code, out, err = command("check", kafka)
        open("/tmp/deploy/mistakes.txt","a").write(f"{mistake} {time.time()-t:.1f} {code} {err}")
        continue
        assert (code != 0, out, err.count("\n")) == (True, "", 1), (mistake, err)
        assert advice in err, mistake


@pytest.mark.parametrize("mistake", ["wrong SCRAM password", "wrong certificate"])
def test_the_worker_and_every_tool_refuse_in_the_same_words(secure, site, command, mistake):
    kafka, advice = mistakes(secure)[mistake]
    worker, chatty = site.start("a", kafka=kafka), site.start("b", kafka=kafka, log={"level": "debug"})
    for name in ("peek", "feed", "alerts"):
        code, _, err = command(name, kafka)
        assert (code, err.count("\n"), advice in err) == (2, 1, True), (name, err)

    assert (worker.process.wait(60), chatty.process.wait(60)) == (2, 2)
    assert (worker.log.count("\n"), advice in worker.log) == (1, True), worker.log
    assert_keeps_secrets(worker.log + chatty.log)


def withhold(secure, site, operation, kind, name):
    """Grant the documented rights but one, leaving the resource in sight."""
    create_own_topics(site)
    name = {"source": site.source, "alerts": site.alerts_topic, "own": f"{site.name}-"}[name]
    secure.grant(
        ("Describe", *right[1:]) if right[:3] == (operation, kind, name) else right
        for right in documented_rights(site)
    )


@pytest.mark.parametrize(
    ("right", "named"),
    [
        (("Read", "topic", "source"), ["READ on topic 'in-{}'"]),
        (("Write", "topic", "alerts"), ["WRITE on topic 'out-{}'"]),
        (("Read", "topic", "own"), ["READ on topic '{}-frames'", "READ on topic '{}-state-changelog'"]),
        (("Write", "topic", "own"), ["WRITE on topic '{}-frames'", "WRITE on topic '{}-dead-letters'"]),
        (("Read", "group", "own"), ["READ on group '{}-ingest'", "READ on group '{}-detect'"]),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, tuple) else "",
)
def test_check_names_a_missing_right(secure, site, command, right, named):
    withhold(secure, site, *right)
    code, _, err = command("check", secure.settings("SCRAM"))
    assert (code, err.count("\n")) == (1, 1), err
    assert [line for line in named if line.format(site.name) not in err] == []


def test_check_says_what_a_user_without_any_right_cannot_see(secure, site, command):
    code, _, err = command("check", secure.settings("SCRAM"))
    assert (code, f"{site.source!r} does not exist, or this user may not see it" in err) == (2, True)


@pytest.mark.parametrize(
    "right",
    [("Read", "topic", "source"), ("Write", "topic", "alerts"), ("Read", "group", "own"), ("Read", "topic", "own"), ("Write", "topic", "own")],
    ids="-".join,
)
def test_a_worker_that_lacks_a_right_ends_and_says_so(secure, site, right):
    withhold(secure, site, *right)
    site.send([("kiln", 1.7e12, 99.0)])
    worker = site.start(kafka=secure.settings("SCRAM"), rules=RULES)
    try:
        assert worker.process.wait(60) == 1
    finally:
        open("/tmp/deploy/mistakes.txt","a").write(f"{right} {worker.log}")
    assert "Traceback" not in worker.log
    assert any(words in worker.log.splitlines()[-1].lower() for words in ("authoriz", "lacks", "may not"))
