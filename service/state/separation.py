"""What may share a page: each campaign up to its `per_page`, and no rivals of one category."""

from collections import Counter, defaultdict
from math import inf

from adalloc.core.campaigns.campaign import Campaign


class Separation:
    """`shown` counts the slots that each campaign has on a page."""

    def __init__(self) -> None:
        self.takeovers: set[int] = set()  # sponsorships that take their turns by whole pages
        self._campaigns: dict[int, Campaign] = {}
        self._members: defaultdict[str, set[int]] = defaultdict(set)

    def define(self, number: int, campaign: Campaign) -> None:
        if earlier := self._campaigns.get(number):
            for category in earlier.labels:
                self._members[category].discard(number)
        self._campaigns[number] = campaign
        for category in campaign.labels:
            self._members[category].add(number)
        self.takeovers.discard(number)
        if campaign.share and campaign.per_page == "all":
            self.takeovers.add(number)

    def room_left(self, shown: Counter[int]) -> dict[int, float]:
        known = shown.keys() & self._campaigns.keys()
        return {number: self._campaigns[number].slots_on_a_page - shown[number] for number in known}

    def least_room(self, shown: Counter[int]) -> float:
        """Of the campaigns that are on the page, and may take more of it."""
        return min((room for room in self.room_left(shown).values() if room > 0), default=inf)

    def ruled_out_by(self, shown: Counter[int]) -> set[int]:
        """Those that have all their slots, and other advertisers' campaigns in their categories."""
        ruled_out = set()
        for number, room in self.room_left(shown).items():
            winner = self._campaigns[number]
            ruled_out |= {number} if room <= 0 else set()
            ruled_out |= {
                other
                for category in winner.labels
                for other in self._members[category] - {number}
                if not winner.advertiser or self._campaigns[other].advertiser != winner.advertiser
            }
        return ruled_out
