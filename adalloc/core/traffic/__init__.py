"""Impressions, logs of them, and how their number varies over a week."""
