"""What was delivered when, and reports of it."""
