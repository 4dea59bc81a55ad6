"""One real broker with an authorizer and every kind of secure listener, and certificates made for it."""

import argparse
import re
import secrets
import shlex
import subprocess

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.support.kafka import ROOT, RealBroker, until

USER = "tocsin"
# With the characters that SCRAM, YAML and shells treat specially.
PASSWORD = f"{secrets.token_hex(8)}=,# $x"
KEY_PASSWORD = secrets.token_hex(8)
_LOGIN_MODULES = "org.apache.kafka.common.security"


def certify(folder, name, *, by=None, subject=None, password=None):
    """Writes name.pem and name.key. Without `by`, it is an authority, as plain as most private ones are."""
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-subj", f"/CN={subject or name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
    command += ["-passout", f"pass:{password}"] if password else ["-nodes"]
    if by:
        command += ["-CA", f"{by}.pem", "-CAkey", f"{by}.key", "-addext", "basicConstraints=CA:FALSE"]
        command += ["-addext", "subjectAltName=IP:127.0.0.1"] if name == "broker" else []
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem"


class SecureBroker(RealBroker):
    """Tests administer it through its plaintext listener, whose anonymous user may do anything."""

    def __init__(self, folder):
        authority = certify(folder, "authority")
        certify(folder, "other-authority")
        certify(folder, "client", by="authority", subject=USER, password=KEY_PASSWORD)
        certify(folder, "stranger", by="other-authority", subject=USER, password=KEY_PASSWORD)
        for name in ("broker", "misnamed"):
            certificate = certify(folder, name, by="authority").read_text()
            (folder / f"{name}.store").write_text((folder / f"{name}.key").read_text() + certificate)
        plain = f'{_LOGIN_MODULES}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        scram = f"{_LOGIN_MODULES}.scram.ScramLoginModule required;"
        properties = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "broker.store",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": authority,
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.misnamed.ssl.keystore.location": folder / "misnamed.store",
            "listener.name.plain.sasl.enabled.mechanisms": "PLAIN",
            "listener.name.plain.plain.sasl.jaas.config": plain,
            "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.scram.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.scram.scram-sha-512.sasl.jaas.config": scram,
        }
        listeners = dict.fromkeys(["TLS", "MUTUAL", "MISNAMED"], "SSL")
        super().__init__(folder, properties, listeners | {"PLAIN": "SASL_PLAINTEXT", "SCRAM": "SASL_SSL"})

    def start(self):
        admin = super().start().admin()
        for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
            login = UserScramCredentialUpsertion(
                USER, ScramCredentialInfo(mechanism, 4096), PASSWORD.encode()
            )
            admin.alter_user_scram_credentials([login])[USER].result()
        return self

    def tls(self, client=None, authority="authority"):
        settings = {"ca_file": str(self.folder / f"{authority}.pem")}
        if client:
            settings["cert_file"] = str(self.folder / f"{client}.pem")
            settings["key_file"] = str(self.folder / f"{client}.key")
            settings["key_password"] = KEY_PASSWORD
        return settings

    def settings(self, listener, **changes):
        """The `kafka` section that suits a listener. A change to None leaves that key out."""
        login = {"username": USER, "password": PASSWORD}
        suited = {
            "MUTUAL": {"tls": self.tls("client")},
            "PLAIN": {"sasl": login | {"mechanism": "PLAIN"}},
            "SCRAM": {"tls": self.tls(), "sasl": login},
        }.get(listener, {"tls": self.tls()})
        return {"brokers": f"127.0.0.1:{self.ports[listener]}", **suited, **changes}

    def grant(self, rights):
        """Each is (operation, kind of resource, name, literal or prefixed)."""
        admin = self.admin()
        bindings = [
            AclBinding(
                ResourceType[kind.upper()],
                name,
                ResourcePatternType[pattern.upper()],
                f"User:{USER}",
                "*",
                AclOperation[re.sub(r"\B(?=[A-Z])", "_", operation).upper()],
                AclPermissionType.ALLOW,
            )
            for operation, kind, name, pattern in rights
        ]
        for answer in admin.create_acls(bindings).values():
            answer.result()
        # The controller has them now, and the broker a moment later.
        anything = (ResourceType.ANY, None, ResourcePatternType.ANY, None, None)
        everything = AclBindingFilter(*anything, AclOperation.ANY, AclPermissionType.ANY)
        until(lambda: set(bindings) <= set(admin.describe_acls(everything).result()))


def documented_rights(site, page="security.md"):
    """What the commands on a page grant, with the site's names in place of the example's."""
    names = {"telemetry": site.source, "alerts": site.alerts_topic, "plant-a-": f"{site.name}-"}
    names["incidents"] = f"incidents-{site.name}"
    parser = argparse.ArgumentParser()
    parser.add_argument("--add", action="store_true", required=True)
    parser.add_argument("--allow-principal", choices=[f"User:{USER}"], required=True)
    parser.add_argument("--operation", action="append")
    parser.add_argument("--resource-pattern-type", default="literal")
    parser.add_argument("--topic")
    parser.add_argument("--group")
    text = (ROOT / "docs" / page).read_text().replace("\\\n", "")
    for line in re.findall(r"^kafka-acls\.sh (.*)", text, re.MULTILINE):
        acl = parser.parse_args(shlex.split(line))
        for operation in acl.operation:
            kind = "topic" if acl.topic else "group"
            yield operation, kind, names[acl.topic or acl.group], acl.resource_pattern_type
