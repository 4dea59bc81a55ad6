"""How to prove who we are to a broker or a registry, and check who it is."""

import ssl
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, SecretStr, model_validator

from processor.config.section import Section
from processor.errors import UserError

_File = Annotated[Path, AfterValidator(Path.expanduser)]


class Tls(Section):
    ca_file: _File | None = None
    """PEM certificates of the authorities to trust. By default, the system's."""
    cert_file: _File | None = None
    """Our PEM certificate, for mutual TLS."""
    key_file: _File | None = None
    """The PEM private key of that certificate."""
    key_password: SecretStr | None = None
    """The password of that key, if it has one."""

    @model_validator(mode="after")
    def _has_both_halves(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("mutual TLS needs both cert_file and key_file")
        return self

    def context(self) -> ssl.SSLContext:
        """Reads the files. Raises `UserError` if one is missing or unusable."""
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise UserError(f"cannot use tls.ca_file {self.ca_file}: {error.strerror}") from None
        if self.cert_file is not None:
            # An empty password keeps OpenSSL from asking for one at the terminal.
            password = self.key_password.get_secret_value() if self.key_password else ""
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password)
            except OSError as error:
                cause = error.strerror
                if isinstance(error, ssl.SSLError):
                    cause = "they are not a matching PEM pair, or key_password is wrong"
                raise UserError(
                    f"cannot use tls.cert_file {self.cert_file} with key_file {self.key_file}: {cause}"
                ) from None
        return context


class Sasl(Section):
    mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], BeforeValidator(lambda name: str(name).upper())
    ] = "SCRAM-SHA-512"
    """The SASL mechanism."""
    username: str
    """The Kafka user."""
    password: SecretStr
    """Write `${KAFKA_PASSWORD}` or `${file:/run/secrets/kafka}` rather than the password itself."""
