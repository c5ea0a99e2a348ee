"""Chains, batches, wired lanes and guesses, against closed forms. Times are in microseconds."""

import random

import pytest

import sqec_jax as sq

pytestmark = pytest.mark.filterwarnings("ignore::sqec_jax.SqecWarning")

ONLY_DECODING = {
    "distance": 3,
    "cycle": "1 us",
    "readout": 0,
    "apply": 0,
    "link": {"latency": 0},
    "syndrome_bytes": 0,
    "feedback_bytes": 0,
    "transfer": "pipelined",
    "max_outstanding": "unbounded",
}
SLIDING = {"windowing": "sliding", "commit": 4, "buffer": 4}
US = 10**6


def design(work=100, lanes=None, **qec):
    stage = sq.Protected(rounds=work) if isinstance(work, int) else sq.Protected(program=work)
    return sq.Scenario({**ONLY_DECODING, **qec}, [sq.Job([stage])], resources=lanes or {})


def run(*given, **qec):
    return sq.simulate(design(*given, **qec), "explicit", reaction=True).to_dict()


def end(result):
    return result["exact"]["makespan"] / US


def verdict(result):
    return result["keeps_up"], pytest.approx(result["load"], rel=1e-6), result["paced_by"]


def step(decoder, name="second", placement="cpu", **keys):
    return {"name": name, "decoder": f"{decoder} us", "placement": placement, **keys}


def guess(accuracy, latency=1):
    return {"latency": f"{latency} us", "accuracy": accuracy}


def idling(patches, cycles):
    builder = sq.ProgramBuilder()
    builder.idle(*((0, column) for column in range(patches)), cycles=cycles)
    return builder.build()


def test_a_chain_adds_its_steps_and_its_latency_holds_no_lane():
    result = run(100, {"cpu": 1}, decoder="0.5 us", then=[step(0.75, latency="7 us")])
    assert end(result) == 100 + 0.5 + 7 + 0.75
    assert result["exact"]["resources"]["cpu"] == {"busy": 75 * US, "wait": 0}
    assert verdict(result) == (True, 0.75, "cycle")


@pytest.mark.parametrize(("lanes", "last"), [(1, 1.5 + 100 * 3), (2, 2.5 + 50 * 3), (3, 103.5)])
def test_the_slowest_step_sets_the_pace(lanes, last):
    result = run(100, {"cpu": lanes}, decoder="0.5 us", then=[step(3)])
    assert end(result) == last
    assert verdict(result) == (lanes == 3, 3 / lanes, "cycle" if lanes == 3 else "cpu")


def test_steps_on_one_resource_add_their_loads():
    result = run(decoder="0.5 us", then=[step(0.75, placement="decoder")])
    assert verdict(result) == (False, 1.25, "decoder")


def test_a_sliding_window_waits_for_the_last_step_of_the_one_before():
    result = run(100, {"cpu": 9}, decoder="2 us", then=[step(2, latency="1 us")], **SLIDING)
    assert end(result) == 8 + 24 * 5
    assert verdict(result) == (False, 5 / 4, "window chain")


def test_escalation_takes_its_share_and_a_skipped_step_skips_the_rest():
    steps = [step(2, probability=0.25), step(1, "third"), step(1, "fourth", probability=0.5)]
    result = run(4000, {"cpu": 1}, decoder="0.1 us", then=steps)
    second, third, fourth = (result["stages"][own["name"]]["count"] for own in steps)
    assert second == third == pytest.approx(1000, abs=4 * 27.4)
    assert fourth == pytest.approx(500, abs=4 * 21)
    assert verdict(result) == (True, 0.25 * (2 + 1 + 0.5), "cycle")


def test_a_rare_step_counts_though_the_run_never_met_it():
    result = run(20, {"cpu": 1}, decoder="0.1 us", then=[step(30_000, probability=1e-4)])
    assert result["stages"]["second"]["count"] == 0
    assert (result["keeps_up"], result["load"]) == (False, pytest.approx(3, rel=1e-4))
    assert any("too short for the step second" in note for note in result["notes"])


def test_a_step_that_never_runs_changes_no_time():
    never = run(100, {"cpu": 1}, decoder="3 us", then=[step(9, probability=0, latency="5 us")])
    assert never["reaction"] == run(decoder="3 us")["reaction"]


@pytest.mark.parametrize(
    ("size", "wait", "members", "gathering"),
    [(4, 100, 4, 3), (100, 3.5, 4, 3.5), (100, 3, 4, 3), (100, 0.5, 1, 0.5), (1, 100, 1, 0)],
)
def test_a_batch_closes_when_full_or_when_its_first_has_waited(size, wait, members, gathering):
    result = run(100, {"decoder": 2}, decoder="2 us", batching=sq.Batching(size, f"{wait} us"))
    assert result["stages"]["decode"]["count"] == 100 / members
    assert result["reaction"]["max"] == pytest.approx((gathering + 2) * 1e-6)
    assert verdict(result) == (True, 1 / members, "cycle")


def test_batches_gather_across_patches_but_not_across_wired_lanes():
    keys = {"patches": 6, "decoder": "1.5 us", "batching": {"size": 6, "wait": 0}}
    pool, dedicated = (run(50, {"decoder": 2}, assignment=way, **keys) for way in ("pool", "patch"))
    assert (pool["stages"]["decode"]["count"], dedicated["stages"]["decode"]["count"]) == (50, 100)
    assert (verdict(pool), verdict(dedicated)) == ((True, 0.75, "cycle"), (False, 1.5, "decoder"))


def test_gathering_counts_in_a_chain_of_windows():
    result = run(decoder="2 us", batching={"size": 8, "wait": "3 us"}, **SLIDING)
    assert end(result) == 8 + 24 * 5
    assert verdict(result) == (False, 5 / 4, "window chain")


def test_a_verdict_that_rests_on_a_few_random_batches_says_so():
    rare = step(3, probability=0.5, batching={"size": 8, "wait": "2 us"})
    notes = run(60, {"cpu": 1}, decoder="0.1 us", then=[rare])["notes"]
    assert any("batches of second" in note for note in notes)


@pytest.mark.parametrize("as_program", [False, True])
@pytest.mark.parametrize(("lanes", "fullest"), [(2, 3), (3, 2), (4, 2), (5, 1), (9, 1)])
def test_wired_lanes_are_as_slow_as_the_fullest(lanes, fullest, as_program):
    work, keys = (idling(5, 40), {}) if as_program else (40, {"patches": 5})
    result = run(work, {"decoder": lanes}, decoder="0.75 us", assignment="patch", **keys)
    assert end(result) == max(1 + 40 * 0.75 * fullest, 40.75)
    assert verdict(result) == (fullest == 1, 0.75 * fullest, "cycle" if fullest == 1 else "decoder")


@pytest.mark.parametrize("windowing", ["sliding", "parallel"])
@pytest.mark.parametrize("decoder", ["3 us", "7 us", "40 us"])
def test_guesses_that_are_always_wrong_give_the_times_of_none(windowing, decoder):
    keys = {**SLIDING, "windowing": windowing, "decoder": decoder, "patches": 2}
    plain, wrong = (run(100, {"decoder": 99}, speculation=s, **keys) for s in (None, guess(0)))
    assert (end(wrong), wrong["reaction"]) == (end(plain), plain["reaction"])
    assert wrong["keeps_up"] == plain["keeps_up"]
    assert wrong["speculation"]["misses"] == wrong["speculation"]["guesses"]


def test_right_guesses_undo_the_chain():
    result = run(100, {"decoder": 3}, decoder="10 us", speculation=guess(1), **SLIDING)
    assert end(result) == 110
    assert result["speculation"] == {"guesses": 23, "misses": 0, "wasted": 0}
    assert verdict(result) == (True, 10 / 4 / 3, "cycle")


def test_a_late_guess_delays_every_window_but_once():
    result = run(100, {"decoder": 9}, decoder="10 us", speculation=guess(1, 6), **SLIDING)
    assert end(result) == 96 + 6 + 10


@pytest.mark.parametrize(
    ("lanes", "accuracy", "expected"),
    [
        (99, 0.75, (True, 0.25 * 10 / 4, "cycle")),
        (99, 0.5, (False, 0.5 * 10 / 4, "window chain")),
        (3, 0.75, (False, 1.25 * 10 / 4 / 3, "decoder")),
    ],
)
def test_misses_load_the_chain_and_the_lanes(lanes, accuracy, expected):
    result = run(2000, {"decoder": lanes}, decoder="10 us", speculation=guess(accuracy), **SLIDING)
    counts = result["speculation"]
    assert verdict(result) == expected
    assert counts["misses"] == pytest.approx((1 - accuracy) * counts["guesses"], abs=4 * 11.2)
    assert counts["wasted"] == pytest.approx(counts["misses"] * 10e-6)
    assert result["stages"]["decode"]["count"] == 499 + counts["misses"]


def test_a_second_decode_gathers_for_longer_than_the_mean():
    # First decodes fill their batches at once. One after a miss waits up to a stride for more.
    keys = {"patches": 8, "batching": sq.Batching(8, "8 us"), "speculation": guess(0.7)}
    result = run(400, {"decoder": 99}, decoder="11 us", **keys, **SLIDING)
    assert verdict(result) == (False, 0.3 * (4 + 11) / 4, "window chain")


@pytest.mark.parametrize(
    "keys",
    [
        {"then": [step(9, probability=0.3)]},
        {"batching": {"size": 2, "wait": "1 us"}},
        {"speculation": guess(0.5), "decoder": "6 us"},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_an_idle_program_has_the_verdict_of_its_patches(keys):
    keys, lanes = {"decoder": "2 us", **SLIDING, **keys}, {"decoder": 4, "cpu": 2}
    program, plain = run(idling(3, 200), lanes, **keys), run(200, lanes, patches=3, **keys)
    assert (end(program), verdict(program)) == (end(plain), verdict(plain))


def merging(times, cycles, bystanders=2):
    builder = sq.ProgramBuilder()
    builder.idle(*((2, column) for column in range(bystanders)), cycles=1)
    for _ in range(times):
        builder.merge((0, 0), (0, 1), cycles=cycles)
    return builder.build()


@pytest.mark.parametrize(("cycles", "keeps_up"), [(4, True), (2, False)])
def test_short_merges_can_leave_one_patchs_chain_behind(cycles, keeps_up):
    result = run(merging(200, cycles), {"decoder": 99}, decoder="3 us", **SLIDING)
    assert result["keeps_up"] == keeps_up
    if not keeps_up:
        assert (result["paced_by"], result["load"]) == (
            "window chain",
            pytest.approx(1.5, abs=0.05),
        )


def test_a_programs_wired_lane_counts_all_its_patches():
    # Lanes have 1.5 patches on average, which would fit. The first has two.
    result = run(merging(9, 4, 1), {"decoder": 2}, decoder="0.6 us", assignment="patch")
    assert verdict(result) == (False, 1.2, "decoder")


def random_architecture(seed):
    draw = random.Random(seed)
    choose, windowing = draw.choice, draw.choice(["none", "sliding", "sliding", "parallel"])
    stride, patches = {"none": 1, "sliding": 2, "parallel": 8}[windowing], choose([1, 2, 3])

    def time(most):
        return f"{int(draw.uniform(0.1, most) * stride * 1000)} ns"

    def a_step():
        return {
            "decoder": time(choose([0.6, 1.4])),
            "batching": choose([None, None, {"size": choose([2, 8]), "wait": time(1.5)}]),
            "assignment": choose(["pool", "pool", "patch"]),
        }

    qec = {**a_step(), "patches": patches}
    qec["then"] = [
        {"name": name, "placement": choose(["decoder", "cpu"]), "probability": choose([1, 0.3])}
        | a_step()
        for name in "ab"[: choose([0, 1, 2])]
    ]
    if windowing != "none":
        qec |= {"windowing": windowing, "commit": 2, "buffer": 2}
        qec["speculation"] = choose([None, {"latency": time(1), "accuracy": choose([0, 0.5, 0.9])}])
    return qec, {"decoder": draw.randint(1, 2 * patches), "cpu": draw.randint(1, 3)}, stride


def test_the_verdict_of_a_short_run_holds_in_a_long_one():
    verdicts = []
    for seed in range(130):
        qec, lanes, stride = random_architecture(seed)
        short = run(80 * stride, lanes, **qec)
        if 0.7 < short["load"] < 1.5:
            slowdown = end(run(600 * stride, lanes, **qec)) / (600 * stride)
            verdicts.append(short["keeps_up"])
            assert slowdown < 1.05 or not short["keeps_up"], seed
            assert slowdown > 1.05 or short["load"] < 1.2 or qec.get("speculation"), seed
    assert min(verdicts.count(True), verdicts.count(False)) >= 10


def test_a_chain_with_batches_is_contracted():
    keys = {"patches": 3, "decoder": "0.25 us"}
    batched = step(1.25, latency="1 us", batching={"size": 4, "wait": "1.5 us"})
    scenario = design(6000, {"cpu": 1}, then=[batched], **keys)
    quick = sq.simulate(scenario, "recurrence", compiled=True).to_dict()
    plain = sq.simulate(scenario, "explicit").to_dict()
    assert quick["ledger"][0]["rounds_contracted"] > 0.9 * 18_000
    for field in ("exact", "reaction", "batching", "load"):
        assert quick[field] == plain[field]


@pytest.mark.parametrize(
    ("keys", "load"),
    [
        ({"batching": {"size": 32, "wait": "0.5 us"}}, 2),
        ({"batching": {"size": 32, "wait": "3 us"}}, 0.5),
        ({"batching": {"size": 2, "wait": "3 us"}}, 4),
    ],
)
def test_fluid_counts_only_the_members_that_a_batch_can_get(keys, load):
    scenario = design(patches=4, decoder="2 us", **keys)
    for mode in ("fluid", "explicit"):
        assert sq.simulate(scenario, mode).to_dict()["load"] == pytest.approx(load)


def test_certified_says_why_it_refuses_guesses_and_programs():
    for scenario in (
        design(decoder="1 us", speculation=guess(1), **SLIDING),
        design(idling(1, 9), decoder="1 us"),
    ):
        with pytest.raises(sq.CertificateError, match="programs, guesses"):
            sq.simulate(scenario, "certified")


def test_a_warm_up_that_leaves_nothing_says_so():
    assert "warm_up outlasts" in " ".join(run(decoder="1 us", warm_up="1 ms")["notes"])


def test_a_rare_step_that_fills_its_lanes_says_that_waits_grow():
    result = run(100, {"cpu": 1}, decoder="0.1 us", then=[step(2, probability=0.5)])
    assert "load so near 1" in " ".join(result["notes"])
