"""How long a real decoder takes, shot by shot."""

from __future__ import annotations

import contextlib
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter, perf_counter_ns
from typing import Any

import numpy as np

from sqec_jax.base.errors import InputError, SqecWarning, checked, shown
from sqec_jax.base.progress import progress_bar
from sqec_jax.schema import parsers
from sqec_jax.schema.qec import Time
from sqec_jax.studies.measure import doubts
from sqec_jax.studies.measure.cases import Case, cases_of
from sqec_jax.studies.measure.doubts import Run
from sqec_jax.studies.measure.measured import Measured, Timed
from sqec_jax.timing.measure import sinter_decoders
from sqec_jax.timing.measure.sinter_decoders import Compiled, ThroughFiles

MAX_SHOTS = 10**6
_BLOCK, _BLOCK_BYTES = 256, 2**24
_WARM_UP_SHOTS, _WARM_UP_SECONDS = 100, 1.0
_CALLS, _CALLS_SECONDS, _LONGEST_CALL_NS = 200, 0.2, 20_000
# Through files, a block of shots should take this many times as long as its set-up.
_SET_UPS, _FIRST_BLOCK = 5, 16

Show = Callable[[float], None]


def measure(
    circuits: Any = None,
    decoder: Any = "pymatching",
    *,
    code: str | None = None,
    distance: Any = None,
    rounds: Any = None,
    error_rate: Any = None,
    shots: int = 10_000,
    time_limit: Time = "30 s",
    seed: int = 0,
    progress: bool = False,
    call_overhead: bool = True,
) -> Measured:
    """Time a decoder on this machine, with one shot in each call.

    The decoder is built once for each circuit, and up to 100 shots warm it up. Sampling the shots
    is not timed. The times are the wall clock's, so they include the pauses of a busy machine. A
    circuit may have up to 2,000,000 detectors. Any reason to distrust the times raises a warning,
    and is saved with them. This function needs the `measure` extra.

    **The cost of a call from Python** is the part of a call's time that does not grow with its
    shots. It is estimated as twice the median time of one empty syndrome, less that of two, and is
    never taken to be more than the quickest shot. An estimate above 20 us is taken for the
    decoder's own work, and then only the cost of calling a function counts.

    **A decoder that has only sinter's file interface** is built by one call of that interface, if
    its `decode(syndrome)` then gives the same answers, as ldpc's decoders do. Any other is timed on
    blocks of shots, less the time of its set-up, so its times show no tail.

    Args:
        circuits: Stim circuits or their files. By default, Stim's memory experiments of `code` are
            timed at every combination of `distance`, `rounds` and `error_rate`.
        decoder: The name of one of sinter's decoders, or an object with their interface.
        code: The code of the memory experiments: `"surface"` (the default), `"surface-unrotated"`
            or `"repetition"`. With your own circuits, it is any name for their code.
        distance: A code distance, or a list of them. With your own circuits, give one for all or
            one for each, unless their files are named like `d=5,r=5,p=0.001.stim`,
            `distance=5,rounds=5,error_rate=0.001.stim` or `color_d5_r10.stim`.
        rounds: The rounds in one shot, given in the same ways. For memory experiments, the default
            is the distance.
        error_rate: The physical error rate, given in the same ways. For memory experiments, the
            default is 0.001.
        shots: The number of shots to time for each circuit.
        time_limit: The time after which a circuit stops short of its `shots`, as text with a unit
            or in seconds.
        seed: The seed of the sampled shots.
        progress: Whether to show a progress bar.
        call_overhead: Whether the times include the cost of the call from Python, which a decoder
            inside a controller would not pay. The summary's `call_time` shows it either way.

    Returns:
        The measurements, which give tables of times, a fitted profile and a scenario to run.

    Raises:
        InputError: If an argument or a circuit is invalid, or the decoder fails on a circuit.
    """
    shots = checked("shots", parsers.Whole(1, MAX_SHOTS), shots)
    limit = float(checked("time_limit", parsers.positive_duration, time_limit))
    seed = checked("seed", parsers.Whole(0, 2**63 - 1), seed)
    call_overhead = checked("call_overhead", parsers.flag, call_overhead)
    code = str(checked("code", parsers.name, code or ("surface" if circuits is None else "custom")))
    name = decoder if isinstance(decoder, str) else type(decoder).__name__
    if isinstance(decoder, str):
        decoder = sinter_decoders.find_decoder(decoder, None)
    if not any(hasattr(decoder, way) for way in ("compile_decoder_for_dem", "decode_via_files")):
        raise InputError(f"got {shown(decoder)}; give a name, or a sinter.Decoder", "decoder")
    sizes = {"distance": distance, "rounds": rounds, "error_rate": error_rate}
    cases, timed = cases_of(circuits, code, sizes), []
    with progress_bar(len(cases), "Timing", progress) as show:
        for case in cases:
            where = f"at distance {case.distance} with {case.rounds} round{'s' * (case.rounds > 1)}"
            where += f" and p = {case.error_rate}" * (len({c.error_rate for c in cases}) > 1)
            watch = _Stopwatch(case, seed, lambda at: show(len(timed) + at))
            try:
                one = watch.time(decoder, shots, limit, call_overhead)
            except (KeyboardInterrupt, SystemExit):
                raise
            except BaseException as error:  # The panic of a decoder in Rust is no Exception.
                problem = f"{name} failed {where} ({type(error).__name__}: {error})"
                fix = "; ".join(watch.doubts) or "check that it suits the circuit"
                raise InputError(f"{problem}; {fix}", "decoder") from error
            timed.append(one._replace(doubts=tuple(f"{where}, {doubt}" for doubt in one.doubts)))
            for doubt in timed[-1].doubts:
                warnings.warn(doubt, SqecWarning, stacklevel=2)
    return Measured(name, code, timed)


def _timed(call: Callable[[], Any]) -> tuple[int, Any]:
    start = perf_counter_ns()
    answer = call()
    return max(perf_counter_ns() - start, 1), answer


class _Stopwatch:
    """Times decoders on one circuit's shots."""

    def __init__(self, case: Case, seed: int, show: Show) -> None:
        self.case, self.show, self.doubts = case, show, list[str]()
        self.sampler = case.circuit.compile_detector_sampler(seed=seed)
        self.detectors, self.observables = case.circuit.num_detectors, case.circuit.num_observables
        self.blank = np.zeros((2, (self.detectors + 7) // 8), np.uint8)
        self.most_at_once = max(8 * _BLOCK_BYTES // self.detectors, 1)

    def time(self, decoder: Any, shots: int, limit: float, has_call: bool) -> Timed:
        case, model = self.case, sinter_decoders.error_model(self.case.circuit)
        with tempfile.TemporaryDirectory(prefix="sqec-") as scratch:
            decode = sinter_decoders.compiled(decoder, model, lambda: scratch)
            self.doubts = doubts.about_the_problem(case, model, decode)
            if isinstance(decode, ThroughFiles):
                run, call = self._in_blocks(decode, shots, limit), 0
            else:
                self._singly(decode, _WARM_UP_SHOTS, min(_WARM_UP_SECONDS, limit), lambda _: None)
                # Before and after, so that a spell of noise cannot make it seem larger.
                call = self._call(decode)
                run = self._singly(decode, shots, limit, self.show)
                call = min(call, self._call(decode), int(run.nanoseconds.min()) - 1)
        said = self.doubts + doubts.about_the_run(run, shots, call, has_call or not call)
        sizes = (case.distance, case.rounds, case.error_rate, case.checks, case.readout.data_qubits)
        times = run.nanoseconds - call * (not has_call)
        return Timed(*sizes, times, run.wrong, call, tuple(said), run.discarded)

    def _sample(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        count = min(count, self.most_at_once)
        return self.sampler.sample(count, separate_observables=True, bit_packed=True)

    def _scored(self, answers: Any, flips: np.ndarray) -> np.ndarray:
        """How many shots were flipped, predicted wrongly, and discarded."""
        sinter_decoders.require_predictions(answers, len(flips), self.observables)
        predicted, marks = np.split(np.asarray(answers, np.uint8), [flips.shape[1]], axis=1)
        kept = ~marks.any(axis=1)
        return np.sum([flips.any(1) & kept, (predicted != flips).any(1) & kept, ~kept], axis=1)

    def _singly(self, decode: Compiled, count: int, seconds: float, show: Show) -> Run:
        times, scores, began, spent = list[int](), np.zeros(3, int), perf_counter(), 0.0
        while len(times) < count and spent < 1:
            (events, flips), answers = self._sample(min(_BLOCK, count - len(times))), []
            with sinter_decoders.without_collection():
                for call in list(map(decode.call_for, events[:, None])):
                    time, answer = _timed(call)
                    times.append(time)
                    # A copy, as a decoder may write its next answer in the same place.
                    answers.append(np.array(answer))
                    if (spent := (perf_counter() - began) / seconds) >= 1:
                        break
                    if time > 10**7:
                        show(max(len(times) / count, spent))
            packed = list(map(decode.packed, answers))
            sinter_decoders.require_predictions(packed[0], 1, self.observables)
            scores += self._scored(np.concatenate(packed), flips[: len(packed)])
            show(min(max(len(times) / count, spent), 1))
        return Run(np.array(times), *scores.tolist())

    def _call(self, decode: Compiled) -> int:
        """The nanoseconds of a call that do not grow with its shots."""
        bare = int(np.median([_timed(partial(bool))[0] for _ in range(_CALLS)]))
        pairs, due = [], perf_counter() + _CALLS_SECONDS
        # A decoder that takes only one shot at a time cannot show its own part.
        with sinter_decoders.without_collection(), contextlib.suppress(Exception):
            while len(pairs) < _CALLS and perf_counter() < due:
                pairs.append([_timed(decode.call_for(self.blank[:n].copy()))[0] for n in (1, 2)])
        one, two = np.median(pairs, axis=0) if pairs else (0, 0)
        return int(2 * one - two) if bare < 2 * one - two <= _LONGEST_CALL_NS else bare

    def _in_blocks(self, decode: ThroughFiles, count: int, seconds: float) -> Run:
        """Each shot gets its block's mean. Blocks grow until the set-up hardly matters."""
        set_up = min(_timed(partial(decode, self.blank[:1]))[0] for _ in range(3))
        times, scores, began, size = list[int](), np.zeros(3, int), perf_counter(), _FIRST_BLOCK
        while len(times) < count and (not times or perf_counter() - began < seconds):
            events, flips = self._sample(size)
            time, answers = _timed(partial(decode, events))
            has_time = perf_counter() - began + 4 * time / 1e9 < seconds
            if time < _SET_UPS * set_up and has_time and size < min(self.most_at_once, MAX_SHOTS):
                size *= 4
                continue
            used = min(len(events), count - len(times))
            # If the set-up still hides the decoding, it stays in, so that no time is too short.
            net = time - set_up * (time > 2 * set_up)
            times += [max(net // len(events), 1)] * used
            scores += self._scored(answers[:used], flips[:used])
            self.show(len(times) / count)
        return Run(np.array(times), *scores.tolist())
