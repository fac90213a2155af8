"""The main numbers by which `adaptive` plans and steers, from the sample to the winner.

None is a setting. Before you change one, compare the results of docs/results.md with and without
the change. The numerical tolerances of the solver are in `pricing_job/lp/`.
"""

from adalloc.core.durations import DAY, HOUR

# The sample

# The recent sample spans this share of the median flight, so that it follows an audience that
# drifts. It spans a day at most, since a day has the audience of every hour.
WINDOW_SHARE_OF_FLIGHT = 0.25

# The traffic forecast

# The present level of traffic is measured over about this share of a flight.
LEVEL_SHARE_OF_FLIGHT = 0.04
# A rare event proves little. A factor that rests on this many requests or bids counts by half.
PRIOR_COUNT = 10.0
# In the weekly pattern, each week weighs this much of the week after it.
WEEKLY_DECAY = 0.6
# A day of the week with under this share of a campaign's busiest day is one on which it is closed.
CLOSED_SHARE = 0.02
# A new campaign counts on this share of its expected bids, and after a week on all of them. Until
# then, some day of the week may yet turn out to have none.
YOUNG_SHARE = 0.95
# Every hour keeps this share of a campaign's mean. With none, one bid in an hour that was always
# empty would count as the last of the day, and set the rest of the day's budget free.
LEAST_HOURLY_SHARE = 0.01
# A campaign without a bid for this long after its start had not been set up in the ad server. The
# time covers a weekend and the night before it.
LONGEST_SILENCE = 3 * DAY

# A spike is an hour with over this many times what any other day had at that hour.
SPIKE = 3.0
# Small counts scatter: 7 requests in an hour that usually has 2 are no spike, and 0 no outage.
CHANCE_COUNT = 5.0
# On the first day there is no other to compare with. More busy hours than this are then a pattern.
HOURS_OF_A_SPIKE = 3
# An outage is an hour with under this share of its usual requests.
OUTAGE = 0.1
# A step is a lasting change by this factor. A smaller one is left to the pattern's own level.
STEP = 1.5
# A change or a silence that ends within this time may be a part of the week's shape.
LONG_WEEKEND_HOURS = 72

# A day's budget that is left over is lost, so bids that come in bursts are counted on only at
# `1 / (1 + DROUGHT_WEIGHT * droughts) ** DOUBT`. Droughts in 2.5% of the supply halve them.
DOUBT = 3
DROUGHT_WEIGHT = 10
# A drought is an hour with under this share of the bids that were foreseen. A quiet night has more.
DROUGHT = 0.03
# One drought may be an accident. The worst counts for at most this many times all the others.
WORST_DROUGHT = 2

# Ads that are not shown

# A campaign's show rate starts at that of all campaigns, which weighs as much as PRIOR_COUNT of its
# own decisions. Where only a click or a sale is billed, one decision says far less.
PRIOR_COUNT_BY_EVENT = 2000.0
LEAST_SHOW_RATE = 0.02
# What is known of a show rate fades over this time, which is far longer than a hold lasts. Unshown
# ads end last, and a short memory would see only those whenever a campaign has stopped winning.
SHOW_RATE_MEMORY = 3 * DAY
# Open holds that will come to nothing still block the end of a budget. So a campaign aims to finish
# early by as much, up to this share of its budget. A capped guarantee adds half a day, since its
# last bids may come from users that it has already reached.
MOST_FINISHED_EARLY = 0.06

# Clicks

# Before any click is known, a campaign that pays for clicks is valued at this rate. It is above the
# usual one for banners, since a campaign that never wins never learns its own.
FIRST_CLICK_RATE = 0.01
# A campaign's rate starts at that of all campaigns, which weighs as much as this many clicks.
PRIOR_CLICKS = 3.0

# Free lines

# A line that pays nothing for an impression still bids this, in nano-units: a CPM of 0.01. A bid of
# zero is no bid, and would give the smoothing no scale. It is never billed.
NOMINAL_BID = 10_000

# The sampled future

# Only the first period's prices are served, so draws thin out with the distance from now. They
# are half as dense at three times this share of the horizon.
NEAR_SHARE = 0.15
# A small past is laid down up to this often, so that each period gets all of its variety.
MOST_REPEATS = 4
# A flight up to this long meets the present audience, and not last week's.
SHORT_FLIGHT = 6 * HOUR
# Where more bids than this tie on an impression, as at flat rates, there are fewer draws. Each
# then tells of all its tied campaigns and not of one winner, so prices lose no precision.
MOST_TIES = 25

# The LP

# What is left of a flight is cut into periods, which end at this power of 1/8, 2/8 and so on. Of
# 100 hours, the first period has 3 and the last 20.
PERIODS = 8
PERIOD_GROWTH = 1.7
# A period is at least this share of the flight, since its prices must hold until the next solve.
LEAST_PERIOD = 0.05
# In a flight longer than this, periods end at midnights, so each has whole days of traffic.
DAILY_PERIODS_FROM = 2 * DAY

# How far the LP may leave the even line, as a share of the budget. It stays inside MAX_LEAD.
BAND = 0.06
# A guarantee is steered to finish early, so it needs more room between its band and MAX_LEAD.
GUARANTEES_BAND = 0.04
# A deal at a flat rate gains nothing by choosing its days. So in a flight of days, its pace may
# differ from an even spread of what it has left by only this share.
FLAT_SWING = 0.08
# However far ahead a campaign is, it keeps this share of an even spread of what it has left.
LEAST_PACE = 0.5
# An advertiser keeps this many times what its guarantees are expected to cost. Money that went to
# another of its campaigns cannot be had back, if the estimate was too low.
RESERVE_MARGIN = 1.25

# Steering

# Scores this close, as a share of the impression's highest bid, count as nearly tied.
TEMPERATURE = 0.01
# Noise shares out near-ties, and costs revenue. A campaign gets none if rivals take under 30% of
# the impressions that it competes for closely, and all of it from 80%.
NOISE_FROM_AND_TO = (0.3, 0.8)
# A campaign ties if rivals take this share of them. Duals leave it tied, while the soft prices say
# who needs those impressions more. So it gets their difference as a tie-break.
TIES_FROM = 0.05
# A tie-break is at most this share of the dearest campaign's usual bid.
MOST_TIE_BREAK = 0.05
# Each solve starts a campaign's course from where it stands, which would forget its lead. At a flat
# rate the LP's price does not answer a small lead either. So this share of the budget is kept.
CARRIED_LEAD = 0.02
# Further ahead of its line than this share of its budget, a campaign sits out.
MAX_LEAD = 0.1
# Between BAND and this share behind its line, a campaign's price fades to zero.
MAX_LAG = 0.1
# A goal of n impressions lags by about the root of n by chance. A small one's price therefore fades
# over this many such roots: 12 impressions, for a goal of 64.
CHANCE_LAG = 1.5
# Until its first solve, a campaign's price rises with its lead. Here it shuts out its best bid.
UNPRICED_LEAD = 0.025
# With this many times the bids that were foreseen, a price is far too low to be relied on.
SURGE = 2.0

# A guarantee steers to finish with this share of its goal to spare. The last bids may not come.
GUARANTEES_RESERVE = 0.01
# It answers a lead as if it had at most this long to go. Against a month's goal, one day's error
# would hardly move its price.
GUARANTEES_SIGHT = 2 * DAY
# A guarantee gives up at most this many times the impression's highest bid, or twice that when it
# is overbooked, and never more than its penalty.
STRONGEST = 100.0
