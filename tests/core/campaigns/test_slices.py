from hypothesis import given
from hypothesis import strategies as st

from adalloc.core.campaigns.slices import even_share, split_room


def test_impressions_are_not_cut_into_thirds():
    assert even_share(10 * 10**9, 10**9, 3) == [4 * 10**9, 3 * 10**9, 3 * 10**9]


@given(
    st.integers(0, 10**12),
    st.integers(1, 10**10),
    st.lists(st.integers(0, 10**12), min_size=1, max_size=8),
)
def test_shares_sum_to_the_room_and_meet_the_cheapest_want(room, grain, wanted):
    shares = split_room(room, grain, wanted)
    assert sum(shares) == room
    assert min(shares) >= 0
    if (cheapest := min(filter(None, wanted), default=0)) <= room:
        assert shares[wanted.index(cheapest)] >= cheapest
