"""TLS, SASL and ACLs against Apache Kafka."""

import json
import logging
import ssl
from base64 import b64encode
from contextlib import closing

import pytest

from processor.cli import main
from processor.config import Config
from processor.config.security import Tls
from processor.stream.kafka import clients
from processor.stream.kafka.topics import Topics
from tests.support.receivers import Webhook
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


@pytest.mark.parametrize(
    "listener", ["SCRAM", *(pytest.param(own, marks=pytest.mark.slow) for own in ("TLS", "MUTUAL", "PLAIN"))]
)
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
    # With no login, the worker is the broker's super user, and may create the topics of incidents.
    assert worker.log.count("incidents and notifications are off") == (listener != "TLS")
    assert "Joined group" in worker.log  # the libraries' own logs are among what is searched
    assert_keeps_secrets(worker.log + pages)


def test_one_more_right_takes_a_reading_to_a_notification(secure, site):
    secure.grant([*documented_rights(site), *documented_rights(site, "upgrading.md")])
    with Webhook() as hook:
        settings = {
            "incidents": {"topic": f"incidents-{site.name}", "gather": "0s"},
            "log": {"level": "debug"},
        }
        notify = [{"webhook": f"{hook.url}/{TOKEN}"}]
        worker = site.start(kafka=secure.settings("SCRAM"), rules=RULES, notify=notify, **settings)
        site.send([("kiln", 1.7e12, 99.0)])
        assert worker.until(lambda: hook.taken)[0]["scope"] == "kiln"
    assert_keeps_secrets(worker.log)


@pytest.mark.slow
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
        "needless login": (settings("TLS", sasl=wrong), "kafka.sasl"),
        "wrong authority": (settings("TLS", tls=tls(authority="other-authority")), "kafka.tls.ca_file"),
        "system authorities": (settings("TLS", tls=True), "kafka.tls.ca_file"),
        "wrong host name": (settings("MISNAMED"), "names that host"),
        "no certificate": (settings("MUTUAL", tls=tls()), "wants a client certificate"),
        "wrong certificate": (settings("MUTUAL", tls=tls("stranger")), "refused the certificate"),
        "absent certificate": (settings("MUTUAL", tls=tls("absent")), "absent.pem"),
        "wrong key password": (
            settings("MUTUAL", tls=tls("client") | {"key_password": WRONG_PASSWORD}),
            "key_password is wrong",
        ),
    }


def test_each_mistake_gives_one_line_that_names_the_setting(secure, command):
    for mistake, (kafka, advice) in mistakes(secure).items():
        code, out, err = command("check", kafka)
        assert (code, out, err.count("\n"), advice in err) == (2, "", 1, True), (mistake, err)


@pytest.mark.parametrize(
    ("listener", "changes"), [("SCRAM", {"sasl": None}), ("TLS", {"tls": None}), ("PLAINTEXT", {})]
)
def test_a_listener_of_another_kind_is_suspected(secure, command, monkeypatch, listener, changes):
    monkeypatch.setattr(clients, "_CONNECT_SECONDS", 0.5)
    code, _, err = command("check", secure.settings(listener, **changes))
    assert (code, err.count("\n")) == (1, 1)
    assert "check that kafka.tls and kafka.sasl match that listener" in err


def test_a_plain_authority_passes_where_python_is_strict(secure, site, command, monkeypatch):
    def as_in_python_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    secure.grant(documented_rights(site))
    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    assert command("check", secure.settings("MUTUAL"))[0] == 0

    # With that flag left on, only Faust's client refuses, and `check` must see it.
    monkeypatch.setattr(Tls, "context", lambda tls: as_in_python_3_13(cafile=tls.ca_file))
    code, _, err = command("check", secure.settings("TLS"))
    last = err.splitlines()[-1]
    assert (code, "aiokafka" in last, "CERTIFICATE_VERIFY_FAILED" in last) == (1, True, True)


def test_tls_true_trusts_the_systems_authorities(secure, command, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", secure.tls()["ca_file"])
    assert command("check", secure.settings("TLS", tls=True))[0] == 0


@pytest.mark.parametrize(
    ("mistake", "level"), [("wrong SCRAM password", "debug"), ("wrong certificate", "info")]
)
def test_the_worker_and_every_tool_refuse_in_the_same_words(secure, site, command, mistake, level):
    kafka, advice = mistakes(secure)[mistake]
    worker = site.start(kafka=kafka, log={"level": level, "format": "json"})
    for name in ("peek", "feed", "alerts"):
        code, _, err = command(name, kafka)
        assert (code, err.count("\n"), advice in err) == (2, 1, True), (name, err)

    assert worker.process.wait(120) == 2
    *chatter, last = map(json.loads, worker.log.splitlines())
    assert (advice in last["message"], bool(chatter)) == (True, level == "debug")
    assert_keeps_secrets(worker.log)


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
    [
        ("Read", "topic", "source"),
        ("Write", "topic", "alerts"),
        ("Read", "group", "own"),
        ("Read", "topic", "own"),
    ],
    ids="-".join,
)
@pytest.mark.slow
def test_a_worker_that_lacks_a_right_ends_and_says_so(secure, site, right):
    withhold(secure, site, *right)
    site.send([("kiln", 1.7e12, 99.0)])
    worker = site.start(kafka=secure.settings("SCRAM"), rules=RULES)
    assert worker.process.wait(120) == 1
    assert "Traceback" not in worker.log
    assert any(words in worker.log.splitlines()[-1].lower() for words in ("authoriz", "lacks", "may not"))
