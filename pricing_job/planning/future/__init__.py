"""What will be bid in what is left of each flight. Start at `foresight.py`."""
