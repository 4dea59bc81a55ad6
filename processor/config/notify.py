"""Where notifications go."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, SecretStr, model_validator

from processor.config.section import Section
from processor.config.security import Tls


def _check_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value()
    try:
        parts = urlsplit(text)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not text.isprintable() or " " in text:
        raise ValueError("should be a URL that starts with http:// or https://")
    return url


def _check_token(token: SecretStr) -> SecretStr:
    text = token.get_secret_value()
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("should be one line of ASCII")
    return token


_Url = Annotated[SecretStr, AfterValidator(_check_url)]


class Receiver(Section):
    alertmanager: _Url | None = None
    """The address of one Alertmanager, such as `http://localhost:9093`. List each member of a cluster."""
    webhook: _Url | None = None
    """Or a URL to which each notification is posted as JSON. Only its host and port are ever logged."""
    min_severity: Literal["info", "low", "medium", "warning", "high", "critical"] = "info"
    """Leave out incidents below this severity."""
    token: Annotated[SecretStr, AfterValidator(_check_token)] | None = None
    """Sent as a bearer token. For basic authentication, write `user:password@` in the URL instead."""
    tls: Tls | None = None
    """Authorities and a client certificate for an `https` URL. By default, the system's authorities."""

    @model_validator(mode="after")
    def _has_one_address(self) -> Self:
        if (self.alertmanager is None) == (self.webhook is None):
            raise ValueError("should have either `alertmanager: URL` or `webhook: URL`")
        if self.token and "@" in urlsplit(self.url).netloc:
            raise ValueError("should have either a token or a login in its URL, not both")
        return self

    @property
    def kind(self) -> str:
        return "webhook" if self.alertmanager is None else "alertmanager"

    @property
    def url(self) -> str:
        """With its secrets. Show `label` instead."""
        url = self.alertmanager or self.webhook
        assert url is not None
        return url.get_secret_value()

    @property
    def label(self) -> str:
        return f"{self.kind} {urlsplit(self.url).netloc.rpartition('@')[2]}"


def check_receivers(receivers: tuple[Receiver, ...]) -> tuple[Receiver, ...]:
    urls = [receiver.url for receiver in receivers]
    if twice := next((receiver for receiver in receivers if urls.count(receiver.url) > 1), None):
        raise ValueError(f"lists the same {twice.label} twice")
    return receivers
