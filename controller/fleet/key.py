"""The fleet's key. The source signs with it, and everyone encrypts with it, so the broker only carries."""

import base64
import hmac
import os
import zlib
from typing import Self

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from controller.store import disk
from controller.store.errors import NotSaved
from controller.store.folder import DataFolder
from hal.errors import BadInput, DoorwardError

_FILE = "fleet.key"
_PROTOCOL = b"doorward fleet 1\0"
_SOURCE, _FOLLOWER = "doorward-source-", "doorward-follower-"
_NONCE_BYTES, _SIGNATURE_BYTES = 12, 64


class Forged(DoorwardError):
    """A message was not made with this fleet's key for this topic."""


class FleetKey:
    """A follower's is the source's public key and a shared secret. The source's is the seed of both."""

    def __init__(self, public: bytes, secret: bytes, seed: bytes | None = None) -> None:
        self._public = Ed25519PublicKey.from_public_bytes(public)
        self._secret, self._seed = secret, seed
        self._private = Ed25519PrivateKey.from_private_bytes(_derive(seed, b"signing")) if seed else None
        self._cipher = ChaCha20Poly1305(_derive(secret, b"cipher"))
        self.digest_key = _derive(secret, b"digests")

    @classmethod
    def of_source(cls, seed: bytes | None = None) -> Self:
        seed = seed or os.urandom(32)
        public = Ed25519PrivateKey.from_private_bytes(_derive(seed, b"signing")).public_key()
        return cls(public.public_bytes_raw(), _derive(seed, b"secret"), seed)

    @classmethod
    def parse(cls, text: str) -> Self:
        text = "".join(text.lstrip("\ufeff").split())  # a mail program may have wrapped it
        for prefix, size in ((_SOURCE, 32), (_FOLLOWER, 64)):
            try:
                data = base64.urlsafe_b64decode(text.removeprefix(prefix) + "==")[:size]
            except ValueError:
                continue
            if len(data) == size and text == _spelled(prefix, data):
                return cls.of_source(data) if prefix == _SOURCE else cls(data[:32], data[32:])
        raise BadInput(
            "this is not a whole fleet key; copy all that `doorward fleet key` prints on the source"
        )

    @classmethod
    def load(cls, folder: DataFolder) -> Self | None:
        path = folder.secrets / _FILE
        try:
            return cls.parse(path.read_text("ascii"))
        except FileNotFoundError:
            return None
        except OSError as error:
            raise folder.unreadable(error) from error
        except (UnicodeError, BadInput):
            raise DoorwardError(f"{path} is damaged; set it again with `doorward fleet join`") from None

    def save(self, folder: DataFolder) -> None:
        path = folder.secrets / _FILE
        try:
            disk.atomic_write(path, self.text(signing=self.signs).encode() + b"\n", disk.PRIVATE)
        except OSError as error:
            raise NotSaved(f"nothing was changed: {path}: {disk.cause(error)}") from error

    @property
    def signs(self) -> bool:
        return self._seed is not None

    def text(self, *, signing: bool) -> str:
        if signing and self._seed:
            return _spelled(_SOURCE, self._seed)
        return _spelled(_FOLLOWER, self._public.public_bytes_raw() + self._secret)

    def seal(self, topic: str, plain: bytes) -> bytes:
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, plain, _context(topic))

    def unseal(self, topic: str, sealed: bytes) -> bytes:
        try:
            return self._cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], _context(topic))
        except (InvalidTag, ValueError):
            raise Forged(f"a message on {topic[:200]} was not made with this fleet's key") from None

    def sign(self, topic: str, sealed: bytes) -> bytes:
        assert self._private
        return self._private.sign(_context(topic) + sealed) + sealed

    def verify(self, topic: str, signed: bytes) -> bytes:
        signature, sealed = signed[:_SIGNATURE_BYTES], signed[_SIGNATURE_BYTES:]
        try:
            self._public.verify(signature, _context(topic) + sealed)
        except InvalidSignature:
            raise Forged(f"a message on {topic} is not signed by the source whose key is held here") from None
        return sealed


def _context(topic: str) -> bytes:
    """The topic names the source, and the follower if there is one, so a message counts nowhere else."""
    return _PROTOCOL + topic.encode() + b"\0"


def _derive(secret: bytes, purpose: bytes) -> bytes:
    return hmac.digest(secret, _PROTOCOL + purpose, "sha256")


def _spelled(prefix: str, data: bytes) -> str:
    checked = data + zlib.crc32(data).to_bytes(4)
    return prefix + base64.urlsafe_b64encode(checked).decode().rstrip("=")
