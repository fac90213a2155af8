"""Campaign files, read and written, and the questions for a forecast."""
