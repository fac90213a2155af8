"""The numbers by which `adaptive` plans and steers."""

# Scores this close, as a share of the impression's highest bid, count as nearly tied.
TEMPERATURE = 0.01
