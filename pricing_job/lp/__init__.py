"""The linear program and its certificate. Nothing here knows a campaign or a clock.

1. Smooth. L-BFGS-B minimises a softened dual (`smoothing.py`). That gives the soft prices, which
   `adaptive` serves: exact ones leave flat rates tied, and soft ones say who needs the ties more.
2. Cool. The temperature falls in stages, each of which starts where the last two point.
3. Finish. GLOP shares out the most contested impressions, with the rest fixed (`exact.py`). Its
   duals can be poor for the whole LP, so they are used only where their bound is lower.
4. Certify. The allocation is made feasible, and its revenue is held against the dual bound.

Steps 2 and 3 only tighten the certificate. So where the job's LP is large or has stalled, the job
publishes at up to 100 times the `gap` that is asked for. The solvers `glop` and `pdlp` replace
those two steps by the whole LP.
"""
