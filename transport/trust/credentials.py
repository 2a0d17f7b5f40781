"""Mutual TLS: each member has a certificate from its run's authority, which is good for one name in that run."""

import datetime
import hashlib
import hmac
import logging
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from ...base.errors import InputError
from ...base.store import write_secret
from .handshake import Refused
from .members import Mark, spelled

if TYPE_CHECKING:
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

log = logging.getLogger("peeropt")

AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE = "authority.pem", "certificate.pem", "key.pem"


def subject_of(name: str) -> str:
    """An agent's name may be any text, and a certificate's common name at most 64 characters."""
    return hashlib.sha256(name.encode()).hexdigest()


def _hosting(host: str) -> bytes:
    return b"peeropt: I am hosted by " + host.encode()


def _key_in(certificate: "x509.Certificate") -> bytes:
    """Empty for a key of another kind than ours."""
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

    key = certificate.public_key()
    return key.public_bytes_raw() if isinstance(key, Ed25519PublicKey) else b""


class Admission(msgspec.Struct, forbid_unknown_fields=True):
    """The authority's word that a newcomer may join, with these links."""

    format: int
    name: str
    neighbours: list[str]
    signature: bytes

    def signed_part(self) -> bytes:
        return b"peeropt: I admit " + msgspec.msgpack.encode((self.format, self.name, self.neighbours))


@dataclass(frozen=True)
class Credentials:
    """One member's PEM files."""

    authority: bytes
    certificate: bytes
    key: bytes

    def write(self, folder: Path) -> None:
        (folder / AUTHORITY_FILE).write_bytes(self.authority)
        (folder / CERTIFICATE_FILE).write_bytes(self.certificate)
        if self.key:
            write_secret(folder / KEY_FILE, self.key)

    @classmethod
    def read(cls, folder: Path) -> "Credentials":
        try:
            return cls(*((folder / name).read_bytes() for name in (AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE)))
        except OSError as error:
            raise _unusable(folder, error) from None

    def check(self, folder: Path, name: str) -> None:
        """Refuse keys that do not belong together, or that are another member's, or that the clock rules out."""
        from cryptography import x509
        from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
        from cryptography.hazmat.primitives.serialization import load_pem_private_key

        try:
            certificate = x509.load_pem_x509_certificate(self.certificate)
            authority = x509.load_pem_x509_certificate(self.authority)
            certificate.verify_directly_issued_by(authority)
            if load_pem_private_key(self.key, None).public_key() != certificate.public_key():
                raise ValueError("the key is not that of the certificate")
        except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm) as error:
            raise _unusable(folder, error) from None
        if certificate.subject != common_name(subject_of(name)):
            raise InputError(f"{folder}: its certificate is not for the name {name!r}; use the folder made for that")
        for each in (certificate, authority):
            _check_dates(folder, each)
        # Not a refusal: some file systems, such as a USB stick's, have no permissions to set.
        for path, mode in ((folder / KEY_FILE, 600), (folder, 700)):
            if path.stat().st_mode & 0o077:
                log.warning("other users may read %s; run chmod %d on it", path, mode)

    @property
    def public_key(self) -> bytes:
        from cryptography import x509

        return _key_in(x509.load_pem_x509_certificate(self.certificate))

    @property
    def private_key(self) -> "Ed25519PrivateKey":
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
        from cryptography.hazmat.primitives.serialization import load_pem_private_key

        key = load_pem_private_key(self.key, None)
        assert isinstance(key, Ed25519PrivateKey)
        return key

    def secret(self) -> bytes:
        """A key to seal with, which follows from the member's private key and tells nothing of it."""
        return hmac.digest(self.private_key.private_bytes_raw(), b"peeropt: my seal", "sha256")

    def voucher(self, host: str) -> bytes:
        """This member's signed word that it shares the connections of `host`, which can show only its own name."""
        return msgspec.msgpack.encode((self.certificate, self.private_key.sign(_hosting(host))))


def _check_dates(folder: Path, certificate: "x509.Certificate") -> None:
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    now = datetime.datetime.now(datetime.UTC)
    if not first <= now <= last:
        raise InputError(
            f"{folder}: this machine's clock says {now:%Y-%m-%d %H:%M} UTC, which is "
            f"{'before' if now < first else 'after'} the time of its certificates, {first:%Y-%m-%d %H:%M} to "
            f"{last:%Y-%m-%d}. Set the clock; if it is right, split again on a machine whose clock is right too"
        )


def _unusable(folder: Path, error: Exception) -> InputError:
    cause = str(error) or "they are not of one run"
    cure = "Copy the whole folder that `peeropt split` or `admit` made, beside your own key if you made one"
    return InputError(f"{folder}: its keys cannot be used ({cause}). {cure}")


def common_name(text: str) -> "x509.Name":
    from cryptography import x509

    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])


class MutualTls:
    """Trust by the certificates in a member's folder. Whoever is in its `mark` must also have the key that is there.

    If the run is `closed`, nobody else is trusted.
    """

    def __init__(self, folder: Path, mark: Mark | None = None, closed: bool = False) -> None:
        self._mark, self._closed = mark, closed
        self._authority = Credentials.read(folder).authority
        try:
            self._contexts = {server: _context(folder, server) for server in (True, False)}
        except OSError as error:
            raise _unusable(folder, error) from None

    def context(self, server: bool) -> ssl.SSLContext:
        return self._contexts[server]

    def prove(self, transcript: bytes) -> bytes:
        """TLS has proved the key. This says which run the member takes itself to be in."""
        return b"" if self._mark is None else bytes([self._mark.private]) + self._mark.digest

    def verify(self, name: str, transcript: bytes, proof: bytes, certificate: bytes) -> None:
        from cryptography import x509

        shown, mark = x509.load_der_x509_certificate(certificate), self._mark
        if shown.subject != common_name(subject_of(name)):
            raise Refused(f"it claims the name {name!r}, and its certificate is for another")
        if objection := self._objection(name, shown):
            raise Refused(objection)
        if mark is None or proof == self.prove(transcript) or not (proof or self._closed):
            return
        if mark.private != proof.startswith(b"\1"):
            theirs, ours = ("openly", "private") if mark.private else ("privately", "open")
            raise Refused(f"{name!r} would run {theirs}, and the run of the mark {mark} is {ours}")
        raise Refused(f"{name!r} has {f'the mark {spelled(proof[1:])}' if proof else 'no mark'}, and not {mark}")

    def _objection(self, name: str, certificate: "x509.Certificate") -> str | None:
        mark = self._mark
        if mark is None:
            return None
        if name not in mark.keys:
            return f"{name!r} is not among the members of the mark {mark}" if self._closed else None
        return (
            None if mark.keys[name] == _key_in(certificate) else f"the key of {name!r} is not that of the mark {mark}"
        )

    def admits(self, content: bytes, name: str) -> list[str] | None:
        """The neighbours of a newcomer; None unless this is the authority's admission of that name."""
        from cryptography import x509
        from cryptography.exceptions import InvalidSignature
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

        key = x509.load_pem_x509_certificate(self._authority).public_key()
        assert isinstance(key, Ed25519PublicKey)
        try:
            admission = msgspec.json.decode(content, type=Admission)
            key.verify(admission.signature, admission.signed_part())
        except (msgspec.DecodeError, ValueError, InvalidSignature):
            return None
        return admission.neighbours if admission.name == name else None

    def vouches(self, voucher: bytes, name: str, host: str) -> bool:
        if name == host:
            return True
        from cryptography import x509
        from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

        try:
            pem, signature = msgspec.msgpack.decode(voucher, type=tuple[bytes, bytes])
            certificate = x509.load_pem_x509_certificate(pem)
            certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(self._authority))
            key = certificate.public_key()
            if not isinstance(key, Ed25519PublicKey):
                return False
            key.verify(signature, _hosting(host))
        except (msgspec.DecodeError, ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
            return False
        return certificate.subject == common_name(subject_of(name)) and not self._objection(name, certificate)


def _context(folder: Path, server: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    # Members move between addresses. The handshake checks the certificate against the member's name instead.
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    if server:
        # Nothing resumes a session, so tickets would only cost time.
        context.num_tickets = 0
    context.load_verify_locations(folder / AUTHORITY_FILE)
    context.load_cert_chain(folder / CERTIFICATE_FILE, folder / KEY_FILE)
    return context
