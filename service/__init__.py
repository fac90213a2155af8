"""The HTTP service: decisions, campaigns, health and the dashboard."""
