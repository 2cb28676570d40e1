"""One place that messages go to, through Apprise.

Its URL holds a password or a token, so it goes into no message, no log and no file.
"""

import hashlib
import logging
import re
from collections.abc import Iterable

from iwsn.errors import InputError, IwsnError
from iwsn.outputs.notify.messages import Message

# Apprise gives up after 4 s. A service that is slower than that would get a message at every try.
_ANSWER_S = 30.0
_DIGEST_ROUNDS = 50_000


class Recipient:
    """The destination of one --notify URL.

    `number` is its place among the URLs, by which the user can tell which one is meant.
    """

    def __init__(self, url: str, number: int) -> None:
        try:
            import apprise
        except ImportError as error:
            raise InputError(
                "--notify needs the notify extra: in the checkout, run pip install '.[notify]'."
            ) from error
        logging.getLogger("apprise").propagate = False  # Its lines quote the URLs.
        # Otherwise it sends in a pool of threads, which a stopping monitor would have to wait for.
        in_this_thread = apprise.AppriseAsset(async_mode=False, service_timeout=0)
        service = apprise.Apprise.instantiate(url, in_this_thread)
        if service is None:
            raise InputError(
                f"notify URL {number} is not one that Apprise takes. Give one such as "
                "mailtos://USER:PASSWORD@HOST?to=ADDRESS, ntfys://HOST/TOPIC or json://HOST/PATH."
            )
        if "rto=" not in url:
            service.socket_read_timeout = _ANSWER_S
        if "cto=" not in url:  # For mail, this is the only limit.
            service.socket_connect_timeout = _ANSWER_S
        self._apprise = apprise.Apprise(service)
        self.title = f"notify URL {number} ({service.service_name})"
        # The store knows it by this. A slow hash keeps a weak password from being guessed.
        digest = hashlib.pbkdf2_hmac(
            "sha256", url.encode(errors="replace"), b"iwsn", _DIGEST_ROUNDS
        )
        self.fingerprint = digest.hex()[:16]

    def send(self, message: Message) -> None:
        """It waits for the service, and raises IwsnError unless that takes the message."""
        result = self._apprise.notify(message.body, message.title, message.tone, "text")
        if not result:
            # Of Apprise's own words, only a status code is sure to hold no secret.
            code = re.search(r"error=(\d{3})\b", " ".join(map(str, result.logs())))
            cause = f"it answers with HTTP {code[1]}" if code else "it is away, or refuses it"
            raise IwsnError(
                f"{self.title} does not take the message: {cause}. "
                "Check the URL, its password and the service."
            )


def recipients_of(urls: Iterable[str]) -> list[Recipient]:
    return [Recipient(url, number) for number, url in enumerate(dict.fromkeys(urls), 1)]
