"""Who may read a page, and who may change things through it.

Any web site that the user visits can make the browser send requests to our port, and can point a
name of its own at this computer. So a change must bear a token that such a site cannot read, and
must come from a page of the same origin. On loopback, even a read must use a local name.
"""

import ipaddress
import secrets
from email.message import Message

TOKEN_HEADER = "X-Iwsn-Token"
# A reverse proxy on this computer adds one of these to the requests of other computers.
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP", "Via")


class Guard:
    """For a server that listens on `address`. A `client` is the address that a request came from.

    Other computers may change things only with `remote_changes`, and they need the token too.
    """

    def __init__(self, address: str, *, remote_changes: bool = False, token: str = "") -> None:
        self.token = token or secrets.token_urlsafe(24)
        self.remote_changes = remote_changes
        self.is_loopback = _is_loopback(address)

    def may_read(self, headers: Message) -> bool:
        return not self.is_loopback or _has_local_name(headers)

    def is_local(self, client: str, headers: Message) -> bool:
        """Whether a browser on this computer asks by a local name. It may be given the token."""
        proxied = any(name in headers for name in _PROXY_HEADERS)
        return _is_loopback(client) and _has_local_name(headers) and not proxied

    def refusal(self, client: str, headers: Message) -> str | None:
        """Why this request may not change anything, or None if it may."""
        if not self.remote_changes and not self.is_local(client, headers):
            return "This page is read-only for other computers."
        host = headers.get("Host", "")
        # A program sends no Origin. A browser always does with a request that changes things.
        if headers.get("Origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return "The request came from another site's page."
        given = str(headers.get(TOKEN_HEADER, "")).encode(errors="replace")
        if not secrets.compare_digest(given, self.token.encode()):
            return "The page's token is missing or out of date. Open the address that iwsn printed."
        return None


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False


def _has_local_name(headers: Message) -> bool:
    name = str(headers.get("Host", "")).partition(":")[0]
    return name == "localhost" or _is_loopback(name)
