"""Solving a posed LP, and turning its solution into what the service follows."""
