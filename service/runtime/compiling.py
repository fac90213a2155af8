"""Calls of the larger kernels that need no ledger, so that another process can compile them."""

import numpy as np

from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.campaigns.campaign import Campaign
from adalloc.core.pacing.records import CAMPAIGN
from adalloc.core.rules.rule import Rule
from adalloc.core.traffic.impressions import Impressions, as_texts
from adalloc.core.traffic.matcher import Matcher
from service.decision.ranking import PlainOpportunity, house_candidates, judge_each, rank
from service.state.outlook import outlook_of
from service.state.spend import ON_SHARD

_ROWS, _ON_SHARD = np.zeros(0, CAMPAIGN), np.zeros(0, ON_SHARD)
_INDEX, _BIDS, _NONE = np.zeros((0, 2), np.int64), np.zeros((0, 3), np.int64), np.zeros(0, np.int64)
_RULE = Rule.named("adaptive")
_PLAIN_RULE = _RULE.kind, _RULE.kappa, _RULE.gamma
_OPPORTUNITY: PlainOpportunity = (0.0, 0.0, 0, True, 0)


def compile_ranking() -> None:
    rank(_ROWS, _INDEX, _ON_SHARD, _BIDS, _NONE, _PLAIN_RULE, _OPPORTUNITY, 1, _NONE > 0, False)
    house_candidates(_ROWS, _ON_SHARD, _NONE, 0, _PLAIN_RULE, _OPPORTUNITY)


def compile_reads() -> None:
    """What campaigns' views, explanations and losses need, and no decision does."""
    matcher, one = Matcher(), np.zeros(1, np.int64)
    matcher.define({0: Campaign(id="warm-up")})
    texts, no_bids = as_texts([pack_attributes({})]), (_NONE.astype(np.int32), _NONE, _NONE)
    matcher.with_rates(Impressions(np.zeros(2, np.int64), *no_bids, one, np.zeros(1), one, texts))
    matcher.obstacles(texts)
    judge_each(_ROWS, _INDEX, _BIDS, _NONE, _PLAIN_RULE, _OPPORTUNITY)
    outlook_of(_ROWS, _RULE, 0.0, 0.0)
