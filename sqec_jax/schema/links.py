"""Links and controllers, and where each preset's values come from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sqec_jax.base.errors import InputError, located
from sqec_jax.base.units import Bandwidth, Duration
from sqec_jax.schema import effects, parsers
from sqec_jax.schema.table import Table, key


class Value(NamedTuple):
    """A preset's value. `source` is empty where we assume it."""

    text: str
    source: str = ""


class LinkPreset(NamedTuple):
    about: str
    latency: Value
    bandwidth: Value
    control_latency: Value
    control_bandwidth: Value


_PAPER = "StreamingQEC's link table"
_NVQLINK = (Value("3.84 us", _PAPER), Value("50 GB/s", _PAPER))


def _both_paths(about: str, latency: Value, bandwidth: Value) -> LinkPreset:
    return LinkPreset(about, latency, bandwidth, latency, bandwidth)


def _paper_control(about: str, latency: str, bandwidth: str) -> LinkPreset:
    about = f"nvqlink to the host, {about} to the QPU (the paper's assumption)"
    return LinkPreset(about, *_NVQLINK, Value(latency), Value(bandwidth))


def _paper_fabric(about: str, latency: str, bandwidth: str) -> LinkPreset:
    line_rate = Value(bandwidth, f"nominal line rate, from {_PAPER}")
    return _both_paths(f"{about} (latency as the paper assumes it)", Value(latency), line_rate)


def _family(about: str, latency: str, bandwidth: str) -> LinkPreset:
    about = f"{about} (the paper names it and gives no values)"
    return _both_paths(about, Value(latency), Value(bandwidth))


DEFAULT_LINK = "nvqlink"
LINKS = {
    "nvqlink": _both_paths(
        "NVQLink callback, charged in full each way as the paper does", *_NVQLINK
    ),
    "nvqlink-split": _both_paths(
        "NVQLink with its 3.84 us round trip (quoted second-hand) split evenly over the two legs",
        Value("1.92 us"),
        _NVQLINK[1],
    ),
    "coax": _paper_control("cryogenic coax", "0.2 us", "8 GB/s"),
    "cryo-cmos": _paper_control("integrated cryo-CMOS", "0.05 us", "20 GB/s"),
    "photonic": _paper_control("a photonic link", "0.02 us", "50 GB/s"),
    "pcie-gen4": _paper_fabric("PCIe 4.0 x16", "6 us", "31.508 GB/s"),
    "pcie-gen5": _paper_fabric("PCIe 5.0 x16", "6 us", "63.04 GB/s"),
    "infiniband-ndr": _paper_fabric("InfiniBand NDR", "2 us", "53.125 GB/s"),
    "ethernet-100g": _paper_fabric("100 Gb Ethernet", "30 us", "12.5 GB/s"),
    "pcie-h2d": _family("A PCIe copy from host to device", "6 us", "24 GB/s"),
    "pcie-d2h": _family("A PCIe copy from device to host", "7 us", "22 GB/s"),
    "nvlink": _family("NVLink between two GPUs", "2.5 us", "100 GB/s"),
    "nvswitch": _family("Two GPUs through an NVSwitch", "3 us", "300 GB/s"),
    "gpudirect": _family("GPUDirect RDMA", "4 us", "24 GB/s"),
    "slingshot": _family("Slingshot", "2.2 us", "25 GB/s"),
    "infiniband-rdma": _family("RDMA over 200 Gb InfiniBand", "1.5 us", "25 GB/s"),
    "ethernet-tcp": _family("TCP over 25 Gb Ethernet", "50 us", "3 GB/s"),
    "ethernet-udp": _family("UDP over 25 Gb Ethernet", "25 us", "3 GB/s"),
}


class Noise(NamedTuple):
    """Of one transfer: its jitter, and the odds and delay of a tail and of a retry."""

    sigma: str
    tail: tuple[float, str]
    retry: tuple[float, str] | None = None


# The paper's ten link families have these three terms. It prints no values, so all are assumed.
_IN_A_NODE = Noise("50 ns", (1e-4, "5 us"))
_FABRIC = Noise("100 ns", (1e-3, "10 us"), (1e-5, "100 us"))
NOISE = {
    "nvqlink-noisy": Noise("35 ns", (1e-4, "1 us")),
    "pcie-h2d-noisy": Noise("300 ns", (1e-3, "20 us")),
    "pcie-d2h-noisy": Noise("300 ns", (1e-3, "20 us")),
    "nvlink-noisy": _IN_A_NODE,
    "nvswitch-noisy": _IN_A_NODE,
    "gpudirect-noisy": _FABRIC,
    "slingshot-noisy": _FABRIC,
    "infiniband-rdma-noisy": _FABRIC,
    "ethernet-tcp-noisy": Noise("5 us", (1e-2, "200 us"), (1e-5, "5 ms")),
    "ethernet-udp-noisy": Noise("2.5 us", (1e-2, "100 us"), (1e-4, "1 ms")),
}


def _noisy(name: str, noise: Noise) -> LinkPreset:
    steady, rare = name.removesuffix("-noisy"), {"tail": noise.tail, "retry": noise.retry}
    terms = "".join(f", a {kind} of {t[1]} at odds of {t[0]:g}" for kind, t in rare.items() if t)
    return LINKS[steady]._replace(about=f"{steady} with jitter of {noise.sigma}{terms} (assumed)")


LINKS |= {name: _noisy(name, noise) for name, noise in NOISE.items()}


class ControllerPreset(NamedTuple):
    about: str
    readout: str
    apply: str


# The paper's tables fix the sum of the two at 265 ns; the split is not known.
DEFAULT_CONTROLLER = ControllerPreset("inferred from the paper's tables", "132.5 ns", "132.5 ns")
CONTROLLERS = {
    "asic": ControllerPreset("a dedicated control chip", "40 ns", "20 ns"),
    "cryo-cmos": ControllerPreset("control electronics inside the cryostat", "80 ns", "40 ns"),
    "fpga": ControllerPreset("a rack of FPGAs", "150 ns", "100 ns"),
    "real-time-cpu": ControllerPreset("a processor core in the control loop", "500 ns", "400 ns"),
}

_link_name = parsers.choice("link", LINKS)


@dataclass(frozen=True, repr=False)
class Link(Table):
    """The latency and bandwidth of the link's two paths.

    Syndromes and feedback cross the host path. The control path, between the controller and the
    QPU, carries only what jobs send over it.

    A value that is not given comes from `preset`. With no preset, the host path's values come from
    `"nvqlink"`, and the control path is like the host path.

    Args:
        latency: The host path's one-way latency, as text with a unit or in seconds.
        bandwidth: The host path's bandwidth, as text such as `"100 Gb/s"` or in bytes a second.
        control_latency: The control path's one-way latency.
        control_bandwidth: The control path's bandwidth.
        preset: The name of a preset, such as `"pcie-gen5"`. `sqec list links` shows them all.
        period: The number of rounds after which the noise of a preset that ends in `-noisy`
            repeats, which lets a long run skip ahead. By default the noise never repeats.
    """

    latency: Duration | str | float | None = key(parsers.duration, None)
    bandwidth: Bandwidth | str | float | None = key(parsers.bandwidth, None)
    control_latency: Duration | str | float | None = key(parsers.duration, None)
    control_bandwidth: Bandwidth | str | float | None = key(parsers.bandwidth, None)
    preset: str | None = key(_link_name, None)
    period: int | None = key(parsers.fixed(effects.period), None)

    @classmethod
    def _parse(cls, given: Any) -> Self:
        return cls(preset=_link_name(given)) if isinstance(given, str) else super()._parse(given)

    def _check(self) -> None:
        for name, value in self._defaults().items():
            if getattr(self, name) is None:
                self._set(name, value)
        if self.period is not None and self.preset not in NOISE:
            raise InputError("repeats a link's noise; give a preset that ends in -noisy", "period")

    def _defaults(self) -> dict[str, Any]:
        preset = LINKS[self.preset or DEFAULT_LINK]
        named = self.preset is not None
        return {
            "latency": Duration.of(preset.latency.text),
            "bandwidth": Bandwidth.of(preset.bandwidth.text),
            "control_latency": Duration.of(preset.control_latency.text) if named else None,
            "control_bandwidth": Bandwidth.of(preset.control_bandwidth.text) if named else None,
            "preset": None,
            "period": None,
        }

    def _brief(self) -> Any:
        entries = self._entries()
        if self.preset is None:
            return {"latency": self.latency, "bandwidth": self.bandwidth, **entries}
        return self.preset if len(entries) == 1 else entries


class _LinksOwn(effects.Effect):
    """An effect that comes and goes with its link."""


def given_effects(listed: Any) -> tuple[effects.Effect, ...]:
    return tuple(effect for effect in listed if not isinstance(effect, _LinksOwn))


def with_noise(listed: Any, link: Any) -> tuple[effects.Effect, ...]:
    """The user's effects, and then those of a noisy link."""
    if (noise := NOISE.get(link.preset)) is None:
        return given_effects(listed)
    terms: dict[str, dict[str, Any]] = {"jitter": {"sigma": noise.sigma}}
    for kind, term in (("tail", noise.tail), ("retry", noise.retry)):
        terms |= {kind: {"probability": term[0], "delay": term[1]}} if term else {}
    own = (
        _LinksOwn(name=f"path-{kind}", preset=f"link-{kind}", period=link.period, **values)
        for kind, values in terms.items()
    )
    with located("effects"):
        return effects.parse_effects([*given_effects(listed), *own])


def path_of(link: Link, path: str) -> tuple[Any, Any]:
    """The latency and bandwidth of the "host" or the "control" path."""
    if path == "host":
        return link.latency, link.bandwidth
    return link.control_latency or link.latency, link.control_bandwidth or link.bandwidth


def assumed_values(link: Link, path: str) -> list[str]:
    """The path's keys whose values are a preset's assumptions."""
    prefix = "control_" if path == "control" and link.preset else ""
    preset, given = LINKS[link.preset or DEFAULT_LINK], link._entries()
    names = (prefix + "latency", prefix + "bandwidth")
    return [name for name in names if name not in given and not getattr(preset, name).source]
