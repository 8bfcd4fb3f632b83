"""Each rule of `minimize` solves a case that fails without it."""

import pytest

from asv_benchmarks.ablation import averaging, descent

RULES = descent.RULES + averaging.RULES


@pytest.mark.parametrize("rule", RULES, ids=[rule.name for rule in RULES])
def test_a_rule_earns_its_place(rule):
    assert rule.case() < rule.most
    assert not rule.without() < rule.most
