"""Where a broker is, and how to log in to it. No message here quotes the URL."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from iwsn.errors import InputError

PASSWORD_VARIABLE = "IWSN_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_USAGE = (
    "--mqtt takes mqtt://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX], "
    "or mqtts:// for TLS, --mqtt-ca and --mqtt-cert."
)


@dataclass(frozen=True)
class Broker:
    """An MQTT broker's address and login, and the prefix of our topics there."""

    host: str
    port: int
    prefix: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    # Whether the password had a % in the URL, which its user may have meant as it stands.
    was_escaped: bool = False
    tls: ssl.SSLContext | None = None
    has_certificate: bool = False

    @classmethod
    def parse(
        cls,
        url: str,
        ca_file: Path | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
    ) -> Self:
        scheme, _, rest = url.partition("://")
        login, place = _split_login(rest)
        try:
            parts = urlsplit(f"{scheme}://{place}")
            usual_port = _PORTS[parts.scheme]
            port = parts.port or usual_port
        except (ValueError, KeyError):
            raise InputError(_USAGE) from None
        prefix, is_secure = unquote(parts.path).strip("/"), parts.scheme == "mqtts"
        if not parts.hostname or parts.query or parts.fragment or set(prefix) & set("+#\0"):
            raise InputError(_USAGE)
        if (ca_file or cert_file or key_file) and not is_secure:
            raise InputError(_USAGE)
        user, colon, written = login.partition(":")
        password = unquote(written) if colon else os.environ.get(PASSWORD_VARIABLE)
        return cls(
            parts.hostname,
            port,
            prefix or "iwsn",
            unquote(user) or None,
            password,
            was_escaped=bool(colon) and password != written,
            tls=_tls_context(ca_file, cert_file, key_file) if is_secure else None,
            has_certificate=cert_file is not None,
        )

    def __str__(self) -> str:
        return f"MQTT broker {self.host}:{self.port}"

    def refused(self, reason: str) -> str:
        """What to say when the broker answers a login with this reason."""
        if "authorized" in reason or "password" in reason:
            return f"{self} refused the connection. Not authorised. {self._login_advice()}"
        return f"{self} refused the connection ({reason}). Ask its administrator."

    def hung_up(self, detail: str) -> str:
        """What to say when the broker ends a connection before it has answered the login."""
        if "CERTIFICATE_REQUIRED" in detail:
            return f"{self} wants a client certificate. Give --mqtt-cert and --mqtt-key."
        if self.has_certificate:
            other = "It may also not trust the certificate in --mqtt-cert."
        elif self.tls:
            other = "It may also want a client certificate, in --mqtt-cert and --mqtt-key."
        else:
            other = "It may also want mqtts://."
        return (
            f"{self} refused the connection ({detail or 'no answer'}), perhaps as not "
            f"authorised. {self._login_advice()} {other}"
        )

    def _login_advice(self) -> str:
        advice = "Check the user name and the password."
        if self.was_escaped:
            advice += (
                " In a URL, % starts an escape: write it as %25, or give the password in "
                f"{PASSWORD_VARIABLE}."
            )
        return advice


def _split_login(text: str) -> tuple[str, str]:
    """At the last @, so that a password may have @, # and ? in it."""
    login, _, place = text.rpartition("@")
    before_slash, slash, _ = login.partition("/")
    if not slash:
        return login, place
    if ":" in before_slash:  # It could be a password with a /, or a port and a prefix with an @.
        raise InputError(
            "--mqtt has a / before its last @. In a password, write / as %2F, or leave the "
            f"password out and give it in {PASSWORD_VARIABLE}. In a prefix, write @ as %40."
        )
    login, _, host = before_slash.rpartition("@")
    return login, host + text[len(before_slash) :]


def _tls_context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None
) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{ca_file}: not a readable PEM certificate. Check the path.") from error
    if key_file and not cert_file:
        raise InputError("--mqtt-key goes with --mqtt-cert.")
    try:
        if cert_file:  # With no password given, OpenSSL would wait for one at the terminal.
            context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        raise InputError(
            f"{cert_file} and {key_file or 'the key in it'} are not a readable PEM certificate "
            "and its key, with no passphrase. Check --mqtt-cert and --mqtt-key."
        ) from error
    return context
