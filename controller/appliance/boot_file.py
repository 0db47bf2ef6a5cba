"""Reads doorward.txt: lines of `key = value`, then perhaps a site file.

The first part is not TOML on purpose. A password is taken as typed, to the end of its line, and one bad line
spoils no other. No message quotes a password, or a line that might hold one.
"""

import base64
import codecs
import hashlib
import ipaddress
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from controller.site.tables import suggest
from controller.site.zones import named_zone
from hal.errors import BadInput

MAX_BYTES = 300 * 1024
OPEN_NETWORK = "none"  # too short to be anyone's Wi-Fi password
FREE_TEXT = ("wifi_name", "wifi_password", "admin_password", "ssh_key")  # where # starts no comment

_HOST_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"
_UNDECODED = re.compile("[\udc80-\udcff]")


@dataclass(slots=True)
class BootFile:
    lines: list[str] = field(default_factory=list)
    values: dict[str, str] = field(default_factory=dict)  # only those that passed their check
    ssh_keys: list[str] = field(default_factory=list)
    site_line: int | None = None  # the index of the site file's first line
    mistakes: list[str] = field(default_factory=list)

    def site(self) -> str | None:
        return None if self.site_line is None else "\n".join(self.lines[self.site_line :])

    def without(self, used: Collection[str]) -> str:
        """The file less the values of these keys, and less its site file if `site` is among them."""
        head = self.lines[: self.site_line]
        tail = self.lines[len(head) :]
        if tail and "site" in used:
            tail = ["# The site file that was here has been installed.", ""]
        head = [f"# {key} = (used, and removed)" if (key := _key(line)) in used else line for line in head]
        return "\r\n".join(head + tail)


def parse(data: bytes) -> BootFile:
    if len(data) > MAX_BYTES:
        return BootFile(mistakes=[f"the file is larger than {MAX_BYTES // 1024} KiB, and was not read"])
    if data.startswith(b"{\\rtf"):
        return BootFile(mistakes=["the file is rich text; save it as plain text"])
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        text = data.decode("utf-8-sig", errors="surrogateescape")

    file = BootFile(lines=re.split(r"\r*\n|\r", text))
    for index, line in enumerate(file.lines):
        if line.lstrip().startswith("["):
            file.site_line = index
            break
        try:
            _take(line.strip(), file)
        except BadInput as mistake:
            file.mistakes.append(f"line {index + 1}: {mistake}")
    return file


def readable(text: str) -> str:
    """`text`, unless an editor saved it in a code page, which could only be guessed."""
    if _UNDECODED.search(text):
        raise BadInput("this is not UTF-8; save the file again with the encoding UTF-8")
    return text


def wifi_key(name: str, password: str) -> str:
    """What WPA makes of a password. It is kept in the password's place."""
    if password == OPEN_NETWORK or len(password) == 64:
        return password
    return hashlib.pbkdf2_hmac("sha1", password.encode(), name.encode(), 4096, 32).hex()


def _key(line: str) -> str:
    return re.sub(r"[\s-]+", "_", line.partition("=")[0].strip().lower())


def _take(line: str, file: BootFile) -> None:
    if not line or line.startswith("#"):
        return
    key, value = _key(line), line.partition("=")[2].strip()
    if "=" not in line:
        raise BadInput("write a setting as key = value, or put a # before the line")
    if key not in CHECKS:
        hint = suggest(key, CHECKS)
        raise BadInput(f"there is no such setting; {hint}")
    if key not in FREE_TEXT:
        value = re.sub(r"(^|\s+)#.*", "", value)
    if len(value) > 1 and value[0] + value[-1] in ('""', "''", "“”", "„”", "„“", "‘’"):
        value = value[1:-1]
    if not value:
        return
    if key in file.values:
        raise BadInput(f"{key} is set twice; the first one counts")
    try:
        value = CHECKS[key](readable(value))
    except BadInput as cause:
        raise BadInput(f"{key}: {cause}") from None
    if key == "ssh_key":
        file.ssh_keys.append(value)
    else:
        file.values[key] = value


def _matching(pattern: str, fix: str, tidy: Callable[[str], str] = str) -> Callable[[str], str]:
    def check(value: str) -> str:
        if not re.fullmatch(pattern, tidy(value)):
            raise BadInput(fix)
        return tidy(value)

    return check


def _timezone(value: str) -> str:
    named_zone(value)
    return value


def _address(value: str) -> str:
    if value.lower() == "dhcp":
        return "dhcp"
    try:
        address = ipaddress.IPv4Interface(value)
    except ValueError:
        raise BadInput("write it as 192.168.1.50/24") from None
    if "/" not in value:
        raise BadInput(f"add the size of the network, as in {value}/24")
    ends = (address.network.network_address, address.network.broadcast_address)
    if address.ip in ends or address.is_loopback or address.is_multicast:
        raise BadInput(f"no machine can have the address {value}")
    return address.with_prefixlen


def _ip(value: str) -> str:
    try:
        return str(ipaddress.IPv4Address(value))
    except ValueError:
        raise BadInput("write an address as 192.168.1.1") from None


def _several(check: Callable[[str], str]) -> Callable[[str], str]:
    return lambda value: " ".join(map(check, re.split(r"[\s,;]+", value)))


def _wifi_name(value: str) -> str:
    if len(value.encode()) > 32:
        raise BadInput("a network's name has 32 bytes at most")
    return value


def _ssh_key(value: str) -> str:
    kind, blob, *_ = [*value.split(), "", ""]
    try:
        fields = _ssh_fields(base64.b64decode(blob, validate=True))
    except ValueError:
        fields = []
    if len(fields) < 2 or fields[0] != kind.encode():
        raise BadInput("paste the whole line of your .pub file, which starts like ssh-ed25519 AAAA")
    return f"{kind} {blob}"


def _ssh_fields(blob: bytes) -> list[bytes]:
    fields = []
    while blob:
        end = 4 + int.from_bytes(blob[:4])
        if end > len(blob):
            raise ValueError("cut short")
        fields.append(blob[4:end])
        blob = blob[end:]
    return fields


CHECKS: dict[str, Callable[[str], str]] = {
    "hostname": _matching(
        _HOST_LABEL,
        "use letters, digits and hyphens, as in front-door",
        lambda value: value.lower().removesuffix(".local"),
    ),
    "timezone": _timezone,
    "address": _address,
    "gateway": _ip,
    "dns": _several(_ip),
    "time_server": _several(
        _matching(rf"{_HOST_LABEL}(\.{_HOST_LABEL})*", "give a name or an address", str.lower)
    ),
    "wifi_name": _wifi_name,
    "wifi_password": _matching(
        rf"[^\x00-\x1f]{{8,63}}|[0-9a-fA-F]{{64}}|{OPEN_NETWORK}",
        f"it has 8 to 63 characters; write {OPEN_NETWORK} for an open network",
    ),
    "wifi_country": _matching("[A-Z]{2}", "give the two letters of your country, as in PL", str.upper),
    "admin_name": _matching(r"[^\x00-\x1f]{1,200}", "give a short name, as in alice"),
    "admin_password": str,
    "ssh_key": _ssh_key,
}
