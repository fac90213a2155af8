"""All that knows Redis. Start at `ledger/lua/charge.lua`.

`rows.py` declares each row that Python, the kernels and Lua share, and `keys.py` lists the keys and
the stored formats. Lua keeps units and nano-units apart, since its numbers are doubles. Redis's own
integer commands would need a call for each sum, and could overflow in the middle of a script.

The charge is loaded once as a Redis Function, or run as a script where the user may not load
functions. Redis does not undo a script that fails, so scripts queue their writes until the end.

Every call is safe to repeat. A charge carries a random attempt id, and the decision's record lists
the attempts that may have got its answer. Giving one back undoes the charge only if no other has.

Every change to a campaign's totals goes through `book` in `lua/accounts.lua`, which adds the same
to its delivery. That is kept by quarter of an hour, payer and creative, and reports are sums of it.

A request goes to the shard of its user, or else of its impression id. That shard has the user's
caps and a slice of every budget, so a decision stays one atomic call. When a slice runs low, one
worker on each host moves budget to it. A settlement that needs more than its slice moves budget
itself, and gets 503 after five failed rounds.
"""
