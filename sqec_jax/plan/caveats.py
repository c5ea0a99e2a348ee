"""What a result must say about its inputs: which are inferred, assumed or extrapolated."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sqec_jax.plan.pipelines import charge_of, profile_point
from sqec_jax.scenario.columns import varies
from sqec_jax.scenario.decoders import TunedProfile
from sqec_jax.scenario.effects import Effect
from sqec_jax.scenario.jobs import Send
from sqec_jax.scenario.links import Link, assumed_values
from sqec_jax.scenario.qec import Qec, profile_of
from sqec_jax.scenario.scenario import Scenario, jobs_of
from sqec_jax.scenario.workloads import Workload


class Caveats(NamedTuple):
    # Sentences, for one design's result.
    notes: list[str]
    # A few words for a table's row, and the candidates to which they apply.
    tags: dict[str, Any]
    warnings: list[str]


def caveats_of(scenario: Scenario, settings: list[Qec]) -> Caveats:
    caveats = Caveats([], {}, [])

    def say(tag: str, note: str) -> None:
        caveats.tags[tag] = True
        caveats.notes.append(note)

    def check_link(link: Any, path: str) -> None:
        if isinstance(link, Link) and (assumed := assumed_values(link, path)):
            say("assumed link", f"The {link.preset} link's {' and '.join(assumed)}: assumed.")

    for qec in settings:
        _profile_caveats(qec, caveats)
        if qec.placement != "controller":
            check_link(qec.link, "host")
        if preset := [name for name in ("readout", "apply") if name not in qec._entries()]:
            times = f"The {' and '.join(preset)} time{'s' * (len(preset) - 1)}"
            if qec.controller:
                say("assumed controller", f"{times} of the {qec.controller} controller: assumed.")
            else:
                say("inferred controller", f"{times}: inferred from the paper's tables.")
        if presets := [e.preset for e in qec.effects if isinstance(e, Effect) and e.preset]:
            say("assumed effects", f"The values of the effects {', '.join(presets)}: assumed.")
    stages = (stage for job in jobs_of(scenario) for stage in job.stages)
    for path in sorted({stage.path for stage in stages if isinstance(stage, Send)}):
        check_link(scenario.qec.link, path)
    if isinstance(scenario.workload, Workload):
        note = f"The {scenario.workload.name} workload's stage times: chosen, not measured."
        say("chosen workload", note)
    return caveats._replace(
        notes=list(dict.fromkeys(caveats.notes)), warnings=list(dict.fromkeys(caveats.warnings))
    )


def _profile_caveats(qec: Qec, caveats: Caveats) -> None:
    profile, warning = profile_of(qec)
    if qec.cold_start is True and not (profile and profile.load):
        caveats.notes.append("cold_start = true adds nothing: the decoder has no load time.")
    if profile is None:
        return
    if warning:
        caveats.warnings.append(warning)
        caveats.notes.append(f"{warning[0].upper()}{warning[1:]}.")
    if profile.provenance != "measured":
        caveats.tags[f"{profile.provenance} profile"] = True
    point = profile_point(qec)
    outside = profile.outside_range(*point)
    caveats.tags["extrapolated"] = np.logical_or(caveats.tags.get("extrapolated", False), outside)
    if not any(map(varies, point)):
        notes = profile.notes(*point, charge=charge_of(qec))
        if qec.windowing != "none":
            units = (
                f"{point[1]} {profile.unit}s" if profile.unit == "round" else f"one {profile.unit}"
            )
            notes[0] = f"{profile.name} is charged {units} for each window of {point[1]} rounds."
        caveats.notes.extend(notes)
    if isinstance(qec.decoder, TunedProfile):
        replaced = ", ".join(name for name in qec.decoder._entries() if name != "profile")
        caveats.notes.append(f"{profile.name} has its {replaced} replaced.")
