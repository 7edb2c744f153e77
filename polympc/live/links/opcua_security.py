"""Who is at each end of an OPC UA link: the certificates, the user and the password."""

import os
import socket
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import platformdirs
from asyncua import Client, ua
from asyncua.crypto import cert_gen, security_policies, uacrypto
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from polympc.config.errors import InputError
from polympc.config.text import read_text
from polympc.live.links.settings import OpcUaSettings

_VALID_DAYS = 3650
_POLICIES = {
    "basic256sha256": security_policies.SecurityPolicyBasic256Sha256,
    "aes128sha256rsaoaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "aes256sha256rsapss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}


class Credentials:
    """The server must hold the key to the one certificate that the file names. asyncua alone would accept any."""

    def __init__(self, settings: OpcUaSettings) -> None:
        self._settings, self._password = settings, _password(settings)
        if settings.server_certificate is None:
            return
        self._server = _certificate(settings.file("server_certificate"))
        own = (settings.file("certificate"), settings.file("private_key")) if settings.certificate else _own_pair()
        self._file, self._own, self._key = own[0], _certificate(own[0]), _key(own[1])
        if self._key.public_key() != self._own.public_key():
            raise InputError(f"{own[1].name} is not the key of {own[0].name}", "Give a pair that belongs together.")

    async def apply(self, client: Client) -> None:
        settings = self._settings
        if settings.user is not None:
            client.set_user(settings.user)
            client.set_password(self._password)
        if settings.server_certificate is None:
            return
        client.application_uri = _uri(self._own) or client.application_uri
        der, plain = serialization.Encoding.DER, (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        own, key, server = (
            uacrypto.CertProperties(content, "der")
            for content in (
                self._own.public_bytes(der),
                self._key.private_bytes(der, *plain),
                self._server.public_bytes(der),
            )
        )
        mode = ua.MessageSecurityMode.SignAndEncrypt
        await client.set_security(_POLICIES[settings.policy], own, key, server_certificate=server, mode=mode)

    def explain(self, error: Exception) -> str:
        """A refused connection comes with little more than a name."""
        text = str(error).rstrip(".")
        if any(word in text for word in ("BadUserAccessDenied", "BadIdentityToken")):
            return f"the server does not accept {'this user and password' if self._settings.user else 'a guest'}"
        if "BadTooManySessions" in text or text.startswith(("ConnectionRefused", "OSError", "gaierror")):
            return text
        if self._settings.server_certificate is None:
            return f"{text}. If the server demands encryption, give its `server_certificate`"
        return (
            f"the secure channel failed ({text}). The server must trust our certificate, {self._file}; its own must be "
            f"the one in `server_certificate`; and it must offer {self._settings.policy} with SignAndEncrypt"
        )


def password_policy(offered: Sequence[ua.UserTokenPolicy]) -> ua.UserTokenPolicy:
    """For a channel that is not encrypted: one by which the password itself is. asyncua would send it in clear."""
    for policy in offered:
        clear = policy.SecurityPolicyUri in (None, "", security_policies.SecurityPolicyNone.URI)
        if policy.TokenType == ua.UserTokenType.UserName and not clear:
            return policy
    hint = "Give its `server_certificate`, so that the link is encrypted, or do without `user`."
    raise InputError("the server would take the password only in clear text, and so it was not sent", hint)


def _password(settings: OpcUaSettings) -> str:
    if settings.password_file:
        return read_text(settings.file("password_file"), max_megabytes=1).rstrip("\r\n")
    if settings.password_env and settings.password_env not in os.environ:
        # The name is not repeated, in case the password itself was written there.
        raise InputError("the environment has no variable of the name in `password_env`", "Set it to the password.")
    return os.environ[settings.password_env] if settings.password_env else ""


def _certificate(path: Path) -> x509.Certificate:
    content = path.read_bytes()
    try:
        found = (x509.load_pem_x509_certificate if b"-----" in content else x509.load_der_x509_certificate)(content)
    except ValueError:
        raise InputError(f"{path.name} is not a certificate", "Give one in PEM or DER form.") from None
    if not found.not_valid_before_utc <= datetime.now(UTC) <= found.not_valid_after_utc:
        span = f"{found.not_valid_before_utc:%Y-%m-%d} to {found.not_valid_after_utc:%Y-%m-%d}"
        raise InputError(f"the certificate {path.name} is only valid from {span}", "Renew it, or check the date.")
    return found


def _key(path: Path) -> Any:
    content = path.read_bytes()
    load = serialization.load_pem_private_key if b"-----" in content else serialization.load_der_private_key
    try:
        return load(content, None)
    except (ValueError, TypeError):
        raise InputError(
            f"{path.name} is not a private key", "Give one in PEM or DER form, with no passphrase."
        ) from None


def _uri(certificate: x509.Certificate) -> str | None:
    """A server refuses a client that does not go by the name in its certificate."""
    names = (own.value for own in certificate.extensions if isinstance(own.value, x509.SubjectAlternativeName))
    return next((uri for own in names for uri in own.get_values_for_type(x509.UniformResourceIdentifier)), None)


def _own_pair() -> tuple[Path, Path]:
    """This user's certificate and key. They are made once, so that a server has to trust them only once."""
    folder = platformdirs.user_config_path("polympc", appauthor=False)
    certificate, key_file = folder / "certificate.der", folder / "private_key.pem"
    if not (certificate.exists() and key_file.exists()):
        host, key = socket.gethostname(), cert_gen.generate_private_key()
        names = [x509.UniformResourceIdentifier(f"urn:{host}:polympc"), x509.DNSName(host)]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH]
        made = cert_gen.generate_self_signed_app_certificate(key, "polympc", {}, names, uses, days=_VALID_DAYS)
        folder.mkdir(parents=True, exist_ok=True)
        key_file.touch(mode=0o600)
        key_file.write_bytes(cert_gen.dump_private_key_as_pem(key))
        certificate.write_bytes(made.public_bytes(serialization.Encoding.DER))
    return certificate, key_file
