"""CAD-OSE against a plain implementation with sets, and once its memory is full."""

import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import detectors
from detectors.algorithm import Batch
from detectors.windows.rules import ACTIVE, CONTEXT, COUNT, forget, open_rules, rules_width
from detectors.windows.set_hash import set_hash


def key(members):
    text = "l" + "".join(f"i{member}e" for member in sorted(members)) + "e"
    return int.from_bytes(hashlib.sha1(text.encode()).digest()[:8])


def plain_cad_ose(levels, bits, max_context, max_active):
    """For each whole-numbered level, the raw score and how many rules there are after it."""
    rules, hits, primary, ranks, now = {}, {}, set(), {}, frozenset()

    def add(rule):
        ranks.setdefault(rule[0], len(ranks))
        rules[rule], hits[rule] = len(rules), 0

    for level in levels:
        width = max(bits, level.bit_length() + 3 * (level < 0))
        symbols = frozenset(2 * i + (abs(level) >> i & 1) for i in range(width))
        novel = bool(now) and (now, symbols) not in rules
        in_play = list(rules)[0 if novel else 1 :]
        if novel:
            add((now, symbols))
        primary.add((now, symbols))
        expected = [rule for rule in in_play if rule[0] <= now]
        fulfilled = [rule for rule in expected if rule[1] <= symbols]
        for rule in fulfilled:
            hits[rule] += 1
        score = 1 - len(fulfilled) / max(len(expected), 1)
        if novel:
            proposers = sorted(primary & set(in_play) - set(fulfilled), key=lambda r: (ranks[r[0]], rules[r]))
            shared = dict.fromkeys((left & now, right & symbols) for left, right in proposers)
            proposals = [(left, right) for left, right in shared if right and 0 < len(left) <= max_context]
            new = [rule for rule in proposals if rule not in rules]
            for rule in new:
                add(rule)
            score += (len(new) + 1) / len({*proposals, (now, symbols)})
        fulfilled.sort(key=lambda rule: (hits[rule], key(rule[0]), key(rule[1])))
        now = symbols | {2**31 + rules[rule] for rule in fulfilled[-max_active:]}
        yield score / 2, len(rules)


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


@given(st.sets(st.integers(0, 62) | st.integers(2**31, 2**32 - 1), max_size=30))
def test_the_tie_break_is_sha1(members):
    assert set_hash(np.array(sorted(members), np.int64)) + 2**63 == key(members)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    bits=st.integers(1, 5),
    max_context=st.integers(0, 9),
    max_active=st.sampled_from([1, 3, 15, 60]),
    max_rules=st.sampled_from([16, 150, 2000]),
)
def test_it_forgets_nothing_until_its_memory_is_full(seed, max_rules, **sizes):
    top = 2 ** sizes["bits"] - 1
    levels = (top / 2 + top / 4 * np.random.default_rng(seed).standard_t(1.5, 120)).astype(int)
    raw, held = np.array(list(plain_cad_ose(levels.tolist(), **sizes))).T
    expected = np.where(np.append(1, raw[:-1]) < 0.99, raw, 0)
    params = {"low": 0, "high": top, "rest": 1, "threshold": 0.99, "max_rules": max_rules, **sizes}
    until = np.searchsorted(held, max_rules) + 1
    scores = detectors.detect("cad-ose", levels, **params).score
    np.testing.assert_allclose(scores[:until], expected[:until], atol=1e-12)


@pytest.mark.parametrize("max_rules", [16, 300])
def test_forgetting_leaves_no_dangling_or_doubled_rule(max_rules):
    algorithm = detectors.configure("cad-ose", low=-2, high=2, max_rules=max_rules)
    states, counts = np.zeros((1, algorithm.width)), []
    memory = open_rules(states[0, -rules_width(max_rules, 15) :], max_rules, 15)
    for chunk in noise(1000).reshape(-1, 20):
        algorithm.judge(states, Batch(np.zeros(20, np.int64), np.zeros(20, np.int64), chunk))
        count, first_with = memory.present[COUNT], {}
        contexts = [tuple(memory.context[rule, : memory.context_size[rule]]) for rule in range(count)]
        for rule, context in enumerate(contexts):
            assert all(np.diff([*context, rule]) > 0)
            assert memory.rank[rule] == first_with.setdefault((memory.left[rule], context), rule)
        assert len(set(zip(memory.left, contexts, memory.right, strict=False))) == count < max_rules
        assert (memory.present[CONTEXT:][: memory.present[ACTIVE]] < count).all()
        counts.append(count)
    assert min(np.diff(counts)) < 0


def test_a_full_memory_still_learns_a_new_cycle_and_notices_its_break():
    values = np.concatenate([3.5 + 2 * noise(3000), [0, 1, 2, 3, 4, 5, 6, 7] * 100, [0, 1, 6]])
    scores = detectors.detect("cad-ose", values, low=0, high=7, max_rules=500).score
    assert scores[-100:-1].max() < 0.5 < scores[-1]


def test_rules_that_came_true_outlast_those_that_never_did():
    algorithm = detectors.configure("cad-ose", low=-2, high=2)
    states = np.zeros((1, algorithm.width))
    algorithm.judge(states, Batch(np.zeros(150, np.int64), np.zeros(150, np.int64), noise(150)))
    memory = open_rules(states[0, -rules_width(4000, 15) :], 4000, 15)
    before = memory.hits[: memory.present[COUNT]].copy()
    forget(memory)
    after = memory.hits[: memory.present[COUNT]]
    assert len(after) == len(before) - len(before) // 4
    np.testing.assert_array_equal(after[after > 0], before[before > 0])


@pytest.mark.parametrize(("level", "scale"), [(0, 1), (1e6, 1e-3)])
def test_a_learnt_range_is_quiet_on_noise_and_sees_a_spike(level, scale):
    values = noise(5000)
    values[4000] = -12
    verdicts = detectors.create("cad-ose").update(level + scale * values)
    assert np.flatnonzero(verdicts.anomaly).tolist() == [4000]
    assert not verdicts.score[:500].any()


@pytest.mark.parametrize("known", [{}, {"low": -5}, {"high": 5}])
def test_the_whole_series_form_takes_missing_ends_from_the_series(known):
    values = noise(300)
    ends = {"low": values.min(), "high": values.max(), **known}
    expected = detectors.create("cad-ose", **ends).update(values).score
    assert expected.any()
    np.testing.assert_array_equal(detectors.detect("cad-ose", values, **known).score, expected)


def test_a_stream_takes_one_missing_end_from_its_warmup():
    values = np.abs(noise(300))
    expected = detectors.create("cad-ose", low=0, high=values[:100].max()).update(values).score
    learnt = detectors.create("cad-ose", low=0, warmup=100).update(values).score
    np.testing.assert_array_equal(learnt[100:], expected[100:])


def test_the_whole_series_form_names_a_non_finite_value():
    with pytest.raises(detectors.InputError, match="index 1"):
        detectors.detect("cad-ose", [1, np.nan, 2])
