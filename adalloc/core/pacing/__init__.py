"""The published plan, and the table of campaigns that is kept in step with it."""
