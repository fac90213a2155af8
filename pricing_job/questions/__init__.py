"""Forecasts: the plan with and without a question's changes, and what differs."""
