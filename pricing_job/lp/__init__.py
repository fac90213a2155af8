"""The linear program and its certificate. Nothing here knows a campaign or a clock.

1. Presolve. L-BFGS-B minimises a softened dual (`smoothing.py`), which gives the *soft* prices.
2. Solve. Within a box around those, most impressions have one possible winner (`contest.py`).
   GLOP solves the LP of the others (`exact.py`), and the box moves on where its walls bind
   (`box_steps.py`). If too many bids are left, the presolve first goes on at a lower temperature.
3. Certify. The allocation is made feasible, and its revenue is held against the bound that
   GLOP's duals give on the whole sample (`certificate.py`). Those duals are the prices.

The solvers `glop` and `pdlp` get the whole LP in step 2, as one box that holds every price.
"""
