"""The files under /etc that the boot file's settings come to. The image forgets them at each power-off."""

import ipaddress
from collections.abc import Mapping, Sequence

from controller.appliance.boot_file import OPEN_NETWORK

DEFAULT_HOSTNAME = "doorward"


def render(settings: Mapping[str, str], ssh_keys: Sequence[str]) -> dict[str, str]:
    """Each file's text by its path below /etc."""
    files = {
        "hostname": settings.get("hostname", DEFAULT_HOSTNAME) + "\n",
        "ssh/authorized_keys": "".join(f"{key}\n" for key in ssh_keys),
    }
    if "wifi_key" in settings:
        files["wpa_supplicant/wpa_supplicant-wlan0.conf"] = _wifi(settings)
    if settings.get("address", "dhcp") != "dhcp":
        files["systemd/network/50-doorward.network"] = _fixed_address(settings)
    if "dns" in settings:
        files["systemd/resolved.conf.d/doorward.conf"] = f"[Resolve]\nDNS={settings['dns']}\n"
    if "time_server" in settings:
        files["systemd/timesyncd.conf.d/doorward.conf"] = f"[Time]\nNTP={settings['time_server']}\n"
    return files


def gateway_mistake(settings: Mapping[str, str]) -> str | None:
    if "gateway" not in settings:
        return None
    if settings.get("address", "dhcp") == "dhcp":
        return "gateway: this goes with a fixed address; give one, or remove the gateway"
    network = ipaddress.IPv4Interface(settings["address"]).network
    if ipaddress.IPv4Address(settings["gateway"]) not in network:
        return f"gateway: {settings['gateway']} is outside the Pi's network, {network}"
    return None


def _wifi(settings: Mapping[str, str]) -> str:
    key = settings["wifi_key"]
    country = f"country={settings['wifi_country']}\n" if "wifi_country" in settings else ""
    security = "key_mgmt=NONE" if key == OPEN_NETWORK else f"psk={key}"
    name = settings["wifi_name"].encode().hex()  # as hex, any name is safe
    return f"{country}network={{\n\tssid={name}\n\tscan_ssid=1\n\t{security}\n}}\n"


def _fixed_address(settings: Mapping[str, str]) -> str:
    lines = [
        "[Match]",
        "Type=wlan" if "wifi_key" in settings else "Type=ether",
        "[Network]",
        f"Address={settings['address']}",
        "LinkLocalAddressing=ipv6",  # so that the name still answers when the address is for another network
        "MulticastDNS=yes",
    ]
    if "gateway" in settings:
        lines += [f"Gateway={settings['gateway']}", f"DNS={settings.get('dns', settings['gateway'])}"]
    return "\n".join(lines) + "\n"
