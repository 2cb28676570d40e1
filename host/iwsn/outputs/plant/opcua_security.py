"""Who may connect to the OPC UA server, and its certificate."""

import hmac
import ipaddress
import secrets
import socket
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.cert_gen import generate_private_key, generate_self_signed_app_certificate
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.x509.oid import ExtendedKeyUsageOID

from iwsn.deployment.keys import keep_from_git
from iwsn.deployment.locks import locked
from iwsn.errors import InputError
from iwsn.files import read_bytes, write_atomic
from iwsn.outputs.plant.services import Note, OpcUa

CERTIFICATE_FILE, KEY_FILE = "opcua-certificate.der", "opcua-key.pem"
_VALID_DAYS = 3650
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class GuardedServer(InternalServer):  # type: ignore[misc]
    """asyncua's server without its trusting defaults. No client is ever an administrator."""

    def __init__(self, service: OpcUa) -> None:
        super().__init__(user_manager=self)
        self._service = service

    def get_user(
        self, _: object, username: str | None, password: str | None, certificate: bytes | None
    ) -> User | None:
        # A plain channel is always open, for discovery, and asyncua allows a session on it.
        if self._service.encrypt and not certificate:
            return None
        if login := self._service.login:
            given = (username or "", password or "")
            pairs = zip(given, login, strict=True)
            if sum(hmac.compare_digest(a.encode(), b.encode()) for a, b in pairs) < len(login):
                return None
        return User(UserRole.User)

    def register_external_session(self, session: Any) -> None:
        # asyncua counts its tokens up, and a token is all that it takes to join a session.
        session.auth_token = ua.ByteStringNodeId(secrets.token_bytes(32))
        super().register_external_session(session)

    def register_server(self, *_: object) -> None:
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)


async def secure(server: Server, service: OpcUa, folder: Path, note: Note) -> None:
    uri = f"urn:{quote(socket.gethostname())}:iwsn"
    token = ua.UserNameIdentityToken if service.login else ua.AnonymousIdentityToken
    server.set_identity_tokens([token])
    server.set_security_policy(
        _ENCRYPTED if service.encrypt else [ua.SecurityPolicyType.NoSecurity]
    )
    if service.encrypt:
        path = folder / CERTIFICATE_FILE
        with locked(folder, CERTIFICATE_FILE):
            keep_from_git(folder)
            if not path.exists():
                _make_certificate(folder, uri, service.address.host)
        certificate, server.iserver.private_key, uri = _read_certificate(folder)
        server.iserver.certificate = certificate
        thumbprint = certificate.fingerprint(hashes.SHA1()).hex().upper()
        note(f"Have OPC UA clients trust {path}, whose thumbprint is {thumbprint}.")
        if certificate.not_valid_after_utc < datetime.now(UTC):
            note(f"{path} has expired. Replace it, or delete it to get a new one.")
    await server.set_application_uri(uri)


def _make_certificate(folder: Path, uri: str, host: str) -> None:
    names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(uri)]
    for name in dict.fromkeys((socket.gethostname(), host, "localhost", "127.0.0.1")):
        try:
            names.append(x509.IPAddress(ipaddress.ip_address(name)))
        except ValueError:
            names.append(x509.DNSName(name.encode("idna").decode()))
    if not (folder / KEY_FILE).exists():
        pem = generate_private_key().private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        write_atomic(folder / KEY_FILE, pem, private=True)
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = generate_self_signed_app_certificate(
        _read_key(folder / KEY_FILE), "iwsn", {}, names, uses, _VALID_DAYS
    )
    write_atomic(folder / CERTIFICATE_FILE, certificate.public_bytes(serialization.Encoding.DER))


def _read_key(path: Path) -> RSAPrivateKey:
    try:
        key = serialization.load_pem_private_key(read_bytes(path), None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, RSAPrivateKey):
        raise InputError(f"{path}: not an RSA key in PEM without a password. Replace it.")
    return key


def _read_certificate(folder: Path) -> tuple[x509.Certificate, RSAPrivateKey, str]:
    """With its key and its application URI."""
    path, key = folder / CERTIFICATE_FILE, _read_key(folder / KEY_FILE)
    content, advice = read_bytes(path), "Replace it, or delete it to get a new one."
    is_pem = b"-----BEGIN" in content
    try:
        load = x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate
        certificate = load(content)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except (ValueError, IndexError, x509.ExtensionNotFound) as error:
        raise InputError(
            f"{path}: not a certificate with a URI among its alternative names. {advice}"
        ) from error
    if certificate.public_key() != key.public_key():
        raise InputError(f"{path}: it is not the certificate of {KEY_FILE}. {advice}")
    return certificate, key, uri
