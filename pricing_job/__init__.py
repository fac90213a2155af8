"""From a sample of impressions to certified base prices, once or on a schedule."""
