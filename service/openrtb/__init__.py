"""OpenRTB 2.x for banners: a bid request becomes a page of holds, and their winners bids."""
