"""A real broker that behaves like a managed one, with tokens, small messages and a topic policy."""

import json
import secrets
import subprocess
import threading
import time
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

from tests.support.kafka import JARS, QUICK_START, ROOT, RealBroker

CLIENT_ID, CLIENT_SECRET = "tocsin:plant a", f"{secrets.token_hex(8)}+%/ ="
MOST_BYTES = 256 * 1024
_OAUTH = "org.apache.kafka.common.security.oauthbearer"


def _encoded(content):
    return urlsafe_b64encode(content).decode().rstrip("=")


def _openssl(*arguments, **options):
    return subprocess.run(["openssl", *arguments], check=True, capture_output=True, **options).stdout


class TokenServer(ThreadingHTTPServer):
    """An identity provider on loopback, which grants signed JWTs whose audience is the scope asked for."""

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _TokenHandler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.granted, self.lifetime, self.answer = [], 600, None
        self._key, self.keys = folder / "provider.key", folder / "jwks.json"
        _openssl("genrsa", "-out", self._key, "2048")
        modulus = _openssl("rsa", "-in", self._key, "-noout", "-modulus").decode().partition("=")[2]
        key = {"kty": "RSA", "kid": "1", "alg": "RS256", "e": "AQAB", "n": _encoded(bytes.fromhex(modulus))}
        self.keys.write_text(json.dumps({"keys": [key]}))
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def grant(self, audience):
        now = int(time.time())
        claims = {"sub": "tocsin", "aud": audience, "iat": now, "exp": now + self.lifetime + 1}
        text = ".".join(
            _encoded(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "1"}, claims)
        )
        signature = _openssl("dgst", "-sha256", "-sign", self._key, input=text.encode())
        self.granted.append(f"{text}.{_encoded(signature)}")
        return {"access_token": self.granted[-1], "token_type": "Bearer", "expires_in": self.lifetime}


class _TokenHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        login = b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode().split(":")
        if self.server.answer:
            status, body = self.server.answer
        elif list(map(unquote_plus, login)) != [CLIENT_ID, CLIENT_SECRET]:
            status, body = 401, '{"error": "invalid_client"}'
        else:
            assert form["grant_type"] == ["client_credentials"]
            status, body = 200, json.dumps(self.server.grant(form["scope"][0]))
        self.send_response(status)
        self.send_header("Location", f"{self.server.url}/elsewhere")
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *arguments):
        pass


class ManagedBroker(RealBroker):
    """Its listener OAUTH checks tokens as Kafka does, and IAM checks only the form of Amazon's."""

    def __init__(self, folder):
        self.provider = TokenServer(folder)
        sources = sorted((ROOT / "tests/kafka").glob("*.java"))
        subprocess.run(["javac", "-cp", f"{JARS}/*", "-d", folder / "classes", *sources], check=True)
        keys = self.provider.keys.as_uri()
        properties = {
            "message.max.bytes": MOST_BYTES,
            "create.topic.policy.class.name": "ManagedPolicy",
            "connections.max.reauth.ms": 3_600_000,  # so that a connection ends with its token
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            # The default validator of Kafka 4.1.1 checks neither signature nor audience.
            "sasl.oauthbearer.jwt.validator.class": f"{_OAUTH}.BrokerJwtValidator",
            "sasl.oauthbearer.jwks.endpoint.url": keys,
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.clock.skew.seconds": 0,
        }
        validators = {"oauth": f"{_OAUTH}.OAuthBearerValidatorCallbackHandler", "iam": "SignedUrlValidator"}
        for listener, validator in validators.items():
            prefix = f"listener.name.{listener}.oauthbearer.sasl"
            properties[f"{prefix}.jaas.config"] = f"{_OAUTH}.OAuthBearerLoginModule required;"
            properties[f"{prefix}.server.callback.handler.class"] = validator
        flags = (*QUICK_START, f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}")
        listeners = dict.fromkeys(["OAUTH", "IAM"], "SASL_PLAINTEXT")
        super().__init__(folder, properties, listeners, flags, (JARS, folder / "classes"))

    def __exit__(self, *error):
        super().__exit__(*error)
        self.provider.shutdown()
        self.provider.server_close()

    def oauth(self, **changes):
        login = {"mechanism": "OAUTHBEARER", "token_url": self.provider.url, "scope": "kafka"}
        login |= {"client_id": CLIENT_ID, "client_secret": CLIENT_SECRET, "extensions": {"pool": "p-1"}}
        return {"brokers": f"127.0.0.1:{self.ports['OAUTH']}", "sasl": login | changes}

    def iam(self, region="eu-west-1"):
        sasl = {"mechanism": "AWS_MSK_IAM", "region": region}
        return {"brokers": f"127.0.0.1:{self.ports['IAM']}", "sasl": sasl}
