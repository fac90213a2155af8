"""A second ledger, written plainly and from the manual, that audits the real one."""

from dataclasses import dataclass, field

HOLD, LATE = 300, 3600
OFFSETS = {"UTC": 0, "Asia/Tokyo": 9 * 3600, "Pacific/Honolulu": -10 * 3600}


@dataclass
class Ad:
    """With the terms that it was served under."""

    campaign: str
    advertiser: str | None
    user: str
    time: float
    days: dict  # by payer
    bid: int
    billing: str  # impression, event or click
    counts_impressions: bool
    cpc: int | None
    creative: dict
    state: str = "held"  # or shown, cancelled or lapsed
    price: int | None = None
    is_clicked: bool = False

    @property
    def payers(self):
        return [name for name in (self.campaign, self.advertiser) if name]

    def held_by(self, name):
        return 1 if name == self.campaign and self.counts_impressions else self.bid


@dataclass
class Posting:
    ad: Ad
    time: float
    days: dict
    impressions: int = 0
    clicks: int = 0
    spent: int = 0  # in the campaign's unit
    revenue: int = 0

    def paid_by(self, name):
        return self.spent if name == self.ad.campaign else self.revenue


@dataclass
class PlainLedger:
    now: float
    parties: dict = field(default_factory=dict)
    days: dict = field(default_factory=dict)  # how many each party has begun
    ads: list = field(default_factory=list)
    postings: list = field(default_factory=list)

    def postings_of(self, name):
        return [each for each in self.postings if name in each.ad.payers]

    def holds_of(self, name):
        return [ad for ad in self.ads if name in ad.payers and ad.state == "held"]

    def room(self, name, for_event=False):
        holds = [ad for ad in self.holds_of(name) if not for_event or ad.billing == "impression"]
        used = [(each.days[name], each.paid_by(name)) for each in self.postings_of(name)]
        used += [(ad.days[name], ad.held_by(name)) for ad in holds]
        today = sum(amount for day, amount in used if day == self.days[name])
        fields = self.parties[name]
        return min(
            fields["budget"] - sum(amount for _, amount in used), fields["daily_budget"] - today
        )

    def is_capped(self, name, user):
        own = (ad for ad in self.ads if name in ad.payers and ad.user == user)
        times = [ad.time for ad in own if ad.state in ("held", "shown")]
        caps = (map(int, cap[:-1].split("/")) for cap in self.parties[name]["frequency_caps"])
        return any(sum(self.now - time < window for time in times) >= most for most, window in caps)

    def decide(self, values, user, hold):
        for name in sorted(values, key=values.get, reverse=True):
            fields = self.parties[name]
            billing = "click" if fields.get("cpc") else fields["billing"] if hold else "impression"
            ad = Ad(
                *(name, fields["advertiser"], user, self.now, dict(self.days), values[name]),
                *(billing, fields["unit"] == "impressions", fields["cpc"], fields["creatives"][0]),
            )
            if not fields.get("deleted") and all(self.can_take(each, ad) for each in ad.payers):
                self.ads.append(ad)
                if not hold:
                    self.hear(ad, "impression")
                return ad
        return None

    def can_take(self, name, ad):
        has_room = ad.held_by(name) <= self.room(name)
        return has_room and not self.parties[name]["paused"] and not self.is_capped(name, ad.user)

    def move(self, seconds):
        for name, fields in self.parties.items():
            local = self.now + OFFSETS[fields["timezone"]]
            self.days[name] += (local + seconds) // 86400 - local // 86400
        self.now += seconds
        for ad in self.ads:
            if ad.state == "held" and self.now >= ad.time + HOLD:
                ad.state = "lapsed"

    def cancel(self, ad):
        """Returns the HTTP status, as `hear` does."""
        if self.now >= ad.time + HOLD + LATE:
            return 404
        if ad.state == "shown":
            return 409
        ad.state = "cancelled"
        return 200

    def hear(self, ad, event, cost=None):
        """Of an impression, a click, or a settlement at that cost."""
        if self.now >= ad.time + HOLD + LATE:
            return 404
        if ad.state == "cancelled":
            return 409
        price = self.price_of(ad, event, cost)
        if ad.price is not None and event == "settle" and price not in (None, ad.price):
            return 409
        if ad.price is not None:
            price = None
        if ad.state != "shown" or price is not None:
            self.bill(ad, price or 0)
            ad.price = price
        if not ad.is_clicked and (event == "click" or (ad.billing == "click" and price)):
            ad.is_clicked = True
            self.postings.append(Posting(ad, self.now, dict(self.days), clicks=1))
        return 200

    def price_of(self, ad, event, cost):
        if ad.billing == "click":
            is_click = event == "settle" and (cost > ad.bid or cost == ad.cpc)
            return cost if is_click else ad.cpc if event == "click" else None
        if event == "settle":
            return ad.bid if ad.counts_impressions else cost
        return ad.bid if ad.billing == "impression" else None

    def bill(self, ad, price):
        is_firm, shows = ad.state == "held" and ad.billing == "impression", ad.state != "shown"
        covered, ad.state = min(price, ad.bid) * is_firm, "shown"
        spent = int(is_firm) if ad.counts_impressions else covered
        self.postings.append(Posting(ad, ad.time, ad.days, int(shows), 0, spent, covered))
        rooms = [max(self.room(name, ad.billing != "impression"), 0) for name in ad.payers]
        spent = extra = min(price - covered, *rooms)
        if ad.counts_impressions:
            spent = int(shows and not is_firm and rooms[0] > 0)
            is_paid = spent or any(each.spent for each in self.postings if each.ad is ad)
            extra = min([price - covered, *rooms[1:]]) if is_paid else 0
        self.postings.append(Posting(ad, self.now, dict(self.days), 0, 0, spent, extra))
