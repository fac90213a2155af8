"""Competitive separation: which campaigns may not share a page."""

from collections import defaultdict

from adalloc.core.campaigns.campaign import Campaign


class Categories:
    def __init__(self) -> None:
        self._campaigns: dict[int, Campaign] = {}
        self._members: defaultdict[str, set[int]] = defaultdict(set)

    def define(self, number: int, campaign: Campaign) -> None:
        if earlier := self._campaigns.get(number):
            for category in earlier.labels:
                self._members[category].discard(number)
        self._campaigns[number] = campaign
        for category in campaign.labels:
            self._members[category].add(number)

    def ruled_out_by(self, winners: set[int]) -> set[int]:
        """The winners themselves, and other advertisers' campaigns in their categories."""
        return winners | {
            number
            for winner in filter(None, map(self._campaigns.get, winners))
            for category in winner.labels
            for number in self._members[category]
            if not winner.advertiser or self._campaigns[number].advertiser != winner.advertiser
        }
