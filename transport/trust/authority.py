"""The authority of one run, which issues its certificates and admits newcomers."""

import datetime
import os
from pathlib import Path

import msgspec
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, load_pem_private_key

from ...base.errors import InputError
from ...base.store import write_secret
from .credentials import AUTHORITY_FILE, KEY_FILE, Admission, Credentials, common_name, subject_of

_LIFETIME = datetime.timedelta(days=3650)
_CLOCK_SKEW = datetime.timedelta(days=2)


def new_key() -> tuple[bytes, bytes]:
    """The private key as PEM, and the public one as its 32 bytes."""
    key = Ed25519PrivateKey.generate()
    return _pem(key), key.public_key().public_bytes_raw()


def _pem(key: Ed25519PrivateKey) -> bytes:
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


class Authority:
    """Unless its key is written to a folder, no member can be added later."""

    def __init__(self) -> None:
        self._key = Ed25519PrivateKey.generate()
        self._name = common_name(f"peeropt run {os.urandom(16).hex()}")
        self._certificate = self._sign(self._name, self._key.public_key())

    @classmethod
    def read(cls, folder: Path) -> "Authority":
        authority = cls()
        try:
            key, pem = (
                load_pem_private_key((folder / KEY_FILE).read_bytes(), None),
                (folder / AUTHORITY_FILE).read_bytes(),
            )
            certificate = x509.load_pem_x509_certificate(pem)
            if not isinstance(key, Ed25519PrivateKey) or key.public_key() != certificate.public_key():
                raise ValueError("the key is not that of the certificate")
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"{folder}: its keys cannot be used ({error}); restore the folder that split made"
            ) from None
        authority._key, authority._name, authority._certificate = key, certificate.subject, pem
        return authority

    def write(self, folder: Path) -> None:
        (folder / AUTHORITY_FILE).write_bytes(self._certificate)
        write_secret(folder / KEY_FILE, _pem(self._key))

    def issue(self, name: str, public_key: bytes | None = None) -> Credentials:
        """With the `public_key` of an owner who made their own, the credentials have no key."""
        private, public = (b"", public_key) if public_key else new_key()
        certificate = self._sign(common_name(subject_of(name)), Ed25519PublicKey.from_public_bytes(public))
        return Credentials(self._certificate, certificate, private)

    def admission(self, name: str, neighbours: list[str]) -> bytes:
        admission = Admission(1, name, neighbours, b"")
        admission.signature = self._key.sign(admission.signed_part())
        return msgspec.json.encode(admission) + b"\n"

    def _sign(self, subject: x509.Name, public_key: Ed25519PublicKey) -> bytes:
        now = datetime.datetime.now(datetime.UTC)
        builder = x509.CertificateBuilder(
            issuer_name=self._name,
            subject_name=subject,
            public_key=public_key,
            serial_number=x509.random_serial_number(),
        )
        builder = builder.not_valid_before(now - _CLOCK_SKEW).not_valid_after(now + _LIFETIME)
        builder = builder.add_extension(x509.BasicConstraints(subject == self._name, None), critical=True)
        return builder.sign(self._key, None).public_bytes(Encoding.PEM)
