"""The compiled rules that price a bid and judge it. Start at `judge.py`."""
