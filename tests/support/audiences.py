"""Requests that have attributes and no bids."""

from dataclasses import replace

import numpy as np

from adalloc.core.campaigns.attributes import pack_attributes
from adalloc.core.traffic.impressions import as_texts
from tests.support.flights import log_of


def requests_of(days, attributes, floors=0):
    packed = as_texts([b"" if each is None else pack_attributes(each) for each in attributes])
    floors = np.rint(np.broadcast_to(floors, len(days)) * 1e9).astype(np.int64)
    return replace(log_of(days, 0), attributes=packed, floor=floors)
