"""The event log: a line for everything that a decision, or a notice of its ad, has done."""
