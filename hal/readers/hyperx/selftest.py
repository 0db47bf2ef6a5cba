"""The installer's self-test of a HYPERX. It leaves the reader as it found it."""

from dataclasses import dataclass

from hal.errors import DoorwardError
from hal.protocols.hyperx.words import Status
from hal.readers.hyperx.commands import HyperxCommands
from hal.readers.probes import run_probes
from hal.readers.selftest import Check, SelfTest


@dataclass(slots=True)
class Observed:
    """What the driver has seen of the points that only a tag can show."""

    departure: bytes | None = None  # what followed the code in the last departure message


async def selftest(reader: HyperxCommands, observed: Observed) -> SelfTest:
    if reader.settings.mode == "test":
        lines = reader.counters["cards"]
        detail = f"{lines} tags read; a reader in test mode cannot be asked anything"
        return SelfTest("", [Check("link", "ok" if lines else "unknown", detail)])
    try:
        status = await reader.status()
    except DoorwardError as error:
        return SelfTest("", [Check("link", "failed", str(error))])
    checks = [
        Check("link", "ok", f"address {reader.settings.address} answers at {reader.settings.baud} baud"),
        _verdict("status", status.faults, "no fault"),
        _antennas(status),
    ]
    probes = {
        "firmware": _firmware,
        "modules": _modules,
        "power-on test": _power_on,
        "switches": _switches,
        "emission word's antenna bit": _emission_bit,
    }
    checks += await run_probes(reader, probes)
    look = "only an eye can tell: try `led green`, `led red --blink-seconds 0.25` and `led off`"
    checks += [
        Check("LED word", "unknown", look, inferred=True),
        _acknowledgement(reader),
        _departure(observed),
    ]
    return SelfTest(str(reader.version_found or ""), checks)


def _verdict(name: str, faults: tuple[str, ...], otherwise: str) -> Check:
    return Check(name, "failed" if faults else "ok", ", ".join(faults) or otherwise)


def _antennas(status: Status) -> Check:
    if not status.receiving_antennas:
        return Check("antennas", "failed", "none is receiving; try `emission on`")
    return Check("antennas", "ok", f"receiving on {' and '.join(map(str, status.receiving_antennas))}")


async def _firmware(reader: HyperxCommands, name: str) -> Check:
    version, wanted = await reader.version(), reader.settings.model
    if wanted and version.model and not wanted.startswith(version.model):
        return Check(name, "warning", f'{version}, but the site file has model = "{wanted}"')
    return Check(name, "ok", str(version))


async def _modules(reader: HyperxCommands, name: str) -> Check:
    modules = await reader.modules()
    return _verdict(name, modules.faults, ", ".join(modules.present))


async def _power_on(reader: HyperxCommands, name: str) -> Check:
    return _verdict(name, await reader.init_errors(), "passed")


async def _switches(reader: HyperxCommands, name: str) -> Check:
    wrong = reader.wrong_switches(await reader.config_word())
    detail = "; ".join(wrong) or "as the site file says, with switch 1 as the lowest bit"
    return Check(name, "warning" if wrong else "ok", detail, inferred=True)


async def _emission_bit(reader: HyperxCommands, name: str) -> Check:
    async with reader.turn():
        if (await reader.status()).receiving_antennas != (1, 2):
            return Check(name, "unknown", "it takes two working antennas to tell", inferred=True)
        try:
            await reader.emission(False, antenna=2)
            left = (await reader.status()).receiving_antennas
        finally:
            await reader.emission(True, antenna=2)
            await reader.emission(True, antenna=1)
    if left == (1,):
        return Check(name, "ok", "bit 1 selects antenna 2", inferred=True)
    return Check(
        name, "warning", "with bit 1 set, the status did not show antenna 2 alone as off", inferred=True
    )


def _acknowledgement(reader: HyperxCommands) -> Check:
    name, messages, resends = "ACK is 06", reader.counters["messages"], reader.counters["resends"]
    if not messages:
        return Check(
            name, "unknown", "present a tag in interrupt mode, with the service running", inferred=True
        )
    heeded = resends < messages or reader.repeat_seconds
    return Check(
        name, "ok" if heeded else "warning", f"{messages} messages, {resends} sent again", inferred=True
    )


def _departure(observed: Observed) -> Check:
    name = "departure message"
    if observed.departure is None:
        return Check(name, "unknown", "none seen; only message mode 3 sends them", inferred=True)
    return Check(name, "ok", f"the code is followed by {observed.departure.hex(' ').upper()}", inferred=True)
