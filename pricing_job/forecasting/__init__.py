"""From past traffic to a sampled future. `adalloc/core/tuning.py` has the numbers.

Exact hourly counts say how many bids each campaign will have. The sample says what those are worth,
and who competes for them.

With a day of counts, a campaign gets a curve of 168 hours: the hour of the day times the day of the
week, blended with what that very hour had. An unseen Saturday or Sunday is taken to be like the
other. Before that, and for flights under a day, the recent level holds, and a campaign's share
follows its own recent change as far as that is more than noise. Trends are not extended: that gains
on a slow drift, and loses far more on cycles.

The sampled future lays past impressions over the time to come, each with a weight, and more densely
near the present. An hour draws on the same hour of the week, or failing that of the day, or on the
recent sample. Bids outside a campaign's flight are dropped, so the LP knows who ends on Friday and
who starts on Monday.
"""
