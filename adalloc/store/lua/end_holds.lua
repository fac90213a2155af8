#!lua
-- uses: amount shard writes hours accounts caps holds
-- Settle, cancel or lapse holds, each exactly once. A hold that has ended moves to a key of its
-- own, which answers repeats and late settlements until it expires.

local function at_most_room(account, cost)
  local fits = least(cost, room(account))
  if fits < ZERO or (terms_of(account).counts_impressions and fits < cost) then return ZERO end
  return fits
end

local function settle(order, hold, cost, user_key)
  local account, held, covered = open_account(hold.number), as_amount(hold.cost), ZERO
  if hold.state == HoldState.LAPSED then
    add_exposure(user_key, account, hold.time)
    hold.revived_in = shard.sequence + 1
  else
    -- What was held is paid even where the budget has been cut since.
    covered = least(cost, held)
    give_room_back(account, held - covered, hold.day)
    remove_hold(order.id, hold, account)
  end
  -- Where the cost was the value, the campaign earns what it is charged.
  local earns_its_cost = not order.value and not terms_of(account).counts_impressions
    and as_amount(hold.value) == held
  local earned = earns_its_cost and covered or order.value or hold.value
  book(account, hold.time, 1, covered[1], covered[2], earned[1], earned[2])

  local extra = at_most_room(account, cost - covered)
  if ZERO < extra then
    add_to(account, Account.DAY_COMMITTED, extra[1], extra[2])
    earned = earns_its_cost and extra or ZERO
    book(account, context.now, 0, extra[1], extra[2], earned[1], earned[2])
  end
  hold.asked_value = order.value
  hold.charged, hold.unbilled = covered + extra, cost - covered - extra
  add_to(account, Account.UNBILLED, hold.unbilled[1], hold.unbilled[2])
  hold.state = HoldState.SETTLED
end

-- On several shards, the budget may have room that this slice lacks. The caller can fetch it first.
local function asks_for_more(order, hold, cost)
  local account = open_account(hold.number)
  local beyond = hold.state == HoldState.LAPSED and cost or cost - as_amount(hold.cost)
  if order.final or context.shards == 1 or not (ZERO < beyond and room(account) < beyond) then
    return false
  end
  ask_for_budget(account, beyond)
  return true
end

local function same_settlement(order, hold, cost)
  local value, earlier = order.value or hold.value, hold.asked_value or hold.value
  return as_amount(hold.charged) + as_amount(hold.unbilled) == cost
    and as_amount(value) == as_amount(earlier)
end

-- Returns the name of what happened, and changes `hold` to match.
local function apply(order, hold, user_key)
  if not hold.state and context.now >= hold.lapses then
    release_hold(order.id, hold, user_key)
    hold.state = HoldState.LAPSED
    if order.action == 'lapse' then return 'lapsed' end
  end
  if order.action == 'lapse' then return 'repeat' end
  if context.now >= hold.lapses + context.late_seconds then return 'unknown' end

  if order.action == 'cancel' then
    if hold.state == HoldState.SETTLED then return 'conflict' end
    if hold.state == HoldState.CANCELLED then return 'repeat' end
    if not hold.state then release_hold(order.id, hold, user_key) end
    hold.state = HoldState.CANCELLED
    return 'cancelled'
  end

  local fixed_cost = terms_of(open_account(hold.number)).counts_impressions
  local cost = as_amount(not fixed_cost and order.cost or hold.cost)
  if hold.state == HoldState.CANCELLED then return 'conflict' end
  if hold.state == HoldState.SETTLED then
    return same_settlement(order, hold, cost) and 'repeat' or 'conflict'
  end
  if asks_for_more(order, hold, cost) then return 'short' end
  local late = hold.state == HoldState.LAPSED
  settle(order, hold, cost, user_key)
  return late and 'late' or 'settled'
end

local outcomes = {}
for place, order in ipairs(cmsgpack.unpack(ARGV[2])) do
  local ended_key, user_key = next_key(), order.has_user and next_key()
  local hold = open_hold(order.id) or unpack_hold(read_string(ended_key))
  local notice = hold and apply(order, hold, user_key) or 'unknown'
  local packed = hold and pack_hold(hold)
  outcomes[place] = { notice, packed or '' }
  if not hold then
    write('ZREM', LAPSES, order.id) -- or it would stay due for ever
  elseif hold.state then
    local kept_for = hold.lapses + context.late_seconds - context.now
    write_string(ended_key, packed, milliseconds(kept_for))
  end
end
return commit({ outcomes, save_accounts() })
