#!lua
-- uses: amount shard writes hours accounts caps holds creatives
-- Settle, cancel or lapse holds, each exactly once. A hold that has ended moves to a key of its
-- own, which answers repeats and late settlements until it expires.

local CREATIVES = next_key()

local function is_by_click(hold)
  return hold.is_estimate and open_account(hold.number)[Account.BY_CLICK] == 1
end

-- The campaign's and the advertiser's stakes, each with what it is `asked` to pay and how much of
-- that its hold has `covered`. A hold of 3 settled at 5 covers 3, which is paid even if the budget
-- has been cut since; the other 2 need room. A hold that is an estimate covers nothing.
local function claims_of(order, hold, cost)
  local stakes = stakes_of_hold(hold)
  local counts_impressions = terms_of(stakes[1].account).counts_impressions
  for place, stake in ipairs(stakes) do
    stake.asked = place > 1 and counts_impressions and as_amount(order.value or hold.value) or cost
    stake.covered = (hold.state or hold.is_estimate) and ZERO or least(stake.asked, stake.amount)
  end
  return stakes, counts_impressions
end

local function within_room(hold, stake)
  local fits = least(stake.asked - stake.covered, room(stake.account, hold.is_estimate))
  return fits < ZERO and ZERO or fits
end

-- What each pays beyond its hold, as far as it has room. A budget in impressions pays a whole one or
-- none. With a budget in money, the campaign and its advertiser pay the same amount.
local function set_extras(hold, own, advertiser, counts_impressions)
  own.extra = within_room(hold, own)
  if counts_impressions and own.covered + own.extra < own.asked then own.extra = ZERO end
  if not advertiser then return end
  advertiser.extra = within_room(hold, advertiser)
  if not counts_impressions then
    own.extra = least(own.extra, advertiser.extra)
    advertiser.extra = own.extra
  elseif own.covered + own.extra == ZERO then
    advertiser.extra = ZERO
  end
end

local function end_unbilled(order, hold, user_key)
  for _, stake in ipairs(release_hold(order.id, hold, user_key)) do count_outcome(stake.account, 1, 0) end
end

local function billed_share(stake)
  local asked, held = stake.asked[1] * NANOS + stake.asked[2], stake.amount[1] * NANOS + stake.amount[2]
  return held > 0 and asked / held or 1
end

-- Returns what the campaign had no room for.
local function pay_extras(hold, stakes, counts_impressions, earns_its_cost)
  set_extras(hold, stakes[1], stakes[2], counts_impressions)
  for place, stake in ipairs(stakes) do
    local extra, earned = stake.extra, earns_its_cost and stake.extra or ZERO
    if ZERO < extra then
      add_to(stake.account, Account.DAY_COMMITTED, extra[1], extra[2])
      book(stake.account, place == 1 and context.now, 0, extra[1], extra[2], earned[1], earned[2])
    end
    stake.unbilled = stake.asked - stake.covered - extra
    add_to(stake.account, Account.UNBILLED, stake.unbilled[1], stake.unbilled[2])
  end
  return stakes[1].unbilled
end

local function settle(order, hold, cost, user_key)
  local stakes, counts_impressions = claims_of(order, hold, cost)
  if hold.state == HoldState.LAPSED then
    for _, stake in ipairs(stakes) do add_exposure(user_key, stake.account, hold.time) end
    hold.revived_in = shard.sequence + 1
  else
    remove_hold(order.id, hold, stakes)
  end
  -- Where the cost was the value, the campaign earns what it is charged.
  local earns_its_cost = not order.value and not counts_impressions
    and (is_by_click(hold) or as_amount(hold.value) == as_amount(hold.cost))
  for place, stake in ipairs(stakes) do
    local paid, earned = stake.covered, earns_its_cost and stake.covered or order.value or hold.value
    count_outcome(stake.account, hold.state and 0 or 1, is_by_click(hold) and 1 or billed_share(stake))
    book(stake.account, place == 1 and hold.time, 1, paid[1], paid[2], earned[1], earned[2])
  end

  hold.unbilled = pay_extras(hold, stakes, counts_impressions, earns_its_cost)
  hold.asked_value, hold.state, hold.charged = order.value, HoldState.SETTLED, cost - hold.unbilled
end

-- Count a settled hold's impression, and its click if that is what is `noticed`. Each counts once.
local function count(hold, creative, noticed)
  local account, before = open_account(hold.number), hold.noticed or Noticed.NOTHING
  local impressions, clicks = before == Noticed.NOTHING and 1 or 0, noticed == Noticed.CLICK and 1 or 0
  account[Account.CLICKABLE] = account[Account.CLICKABLE] + impressions
  account[Account.CLICKS], hold.noticed = account[Account.CLICKS] + clicks, noticed
  mark_changed(account)
  count_for_creative(CREATIVES, hold, creative, impressions, clicks)
end

-- On several shards, the budget may have room that this shard's slice lacks. The caller is then told
-- what both accounts need, moves budget here and tries again. It passes in `order.room` what it has
-- found on all shards together, and only what exceeds that is left unbilled.
local function needs_of(order, hold, cost)
  if context.shards == 1 then return nil end
  local needs, is_short = {}, false
  for place, stake in ipairs((claims_of(order, hold, cost))) do
    local number, beyond = stake.account[Account.NUMBER], stake.asked - stake.covered
    local payable = order.room[number] and least(beyond, as_amount(order.room[number])) or beyond
    needs[place] = { number, beyond[1], beyond[2] }
    is_short = is_short or ZERO < payable and room(stake.account, hold.is_estimate) < payable
  end
  return is_short and needs or nil
end

local function same_settlement(order, hold, cost)
  local value, earlier = order.value or hold.value, hold.asked_value or hold.value
  return as_amount(hold.charged) + as_amount(hold.unbilled) == cost
    and as_amount(value) == as_amount(earlier)
end

-- An ad's own notice of its impression or its click. The first of them settles the hold.
local function take_notice(order, hold, user_key)
  local noticed = order.action == 'click' and Noticed.CLICK or Noticed.IMPRESSION
  if noticed <= (hold.noticed or Noticed.NOTHING) then return 'repeat' end
  local cost = as_amount(is_by_click(hold) and ZERO or hold.cost)
  local cpc = as_amount(noticed == Noticed.CLICK and is_by_click(hold) and order.cost or ZERO)
  local needs = needs_of(order, hold, hold.state == HoldState.SETTLED and cpc or cost + cpc)
  if needs then return 'short', needs end
  local notice = hold.state == HoldState.LAPSED and 'late' or hold.state and 'repeat' or 'settled'
  if hold.state ~= HoldState.SETTLED then settle(order, hold, cost, user_key) end
  if ZERO < cpc then pay_extras(hold, claims_of(order, hold, cpc), false, true) end
  count(hold, order.creative, noticed)
  return noticed == Noticed.CLICK and 'clicked' or notice
end

-- Returns the name of what happened, with the needs if that is 'short', and changes `hold` to match.
local function apply(order, hold, user_key)
  if not hold.state and context.now >= hold.lapses then
    end_unbilled(order, hold, user_key)
    hold.state = HoldState.LAPSED
    if order.action == 'lapse' then return 'lapsed' end
  end
  if order.action == 'lapse' then return 'repeat' end
  if context.now >= hold.lapses + context.late_seconds then return 'unknown' end

  if order.action == 'cancel' then
    if hold.state == HoldState.SETTLED then return 'conflict' end
    if hold.state == HoldState.CANCELLED then return 'repeat' end
    if not hold.state then end_unbilled(order, hold, user_key) end
    hold.state = HoldState.CANCELLED
    return 'cancelled'
  end

  if hold.state == HoldState.CANCELLED then return 'conflict' end
  if order.action ~= 'settle' then return take_notice(order, hold, user_key) end

  local fixed_cost = terms_of(open_account(hold.number)).counts_impressions
  local cost = as_amount(not fixed_cost and order.cost or is_by_click(hold) and ZERO or hold.cost)
  if hold.state == HoldState.SETTLED then
    return same_settlement(order, hold, cost) and 'repeat' or 'conflict'
  end
  local needs = needs_of(order, hold, cost)
  if needs then return 'short', needs end
  local late = hold.state == HoldState.LAPSED
  settle(order, hold, cost, user_key)
  if is_by_click(hold) then count(hold, '', ZERO < cost and Noticed.CLICK or Noticed.IMPRESSION) end
  return late and 'late' or 'settled'
end

local outcomes = {}
for place, order in ipairs(cmsgpack.unpack(ARGV[2])) do
  local ended_key, user_key = next_key(), order.has_user and next_key()
  local hold = open_hold(order.id) or unpack_hold(read_string(ended_key))
  local notice, needs = 'unknown', nil
  if hold then notice, needs = apply(order, hold, user_key) end
  local packed = hold and pack_hold(hold)
  outcomes[place] = { notice, packed or '', needs or {} }
  if not hold then
    write('ZREM', LAPSES, order.id) -- or it would stay due for ever
  elseif hold.state then
    local kept_for = hold.lapses + context.late_seconds - context.now
    write_string(ended_key, packed, milliseconds(kept_for))
  end
end
save_creatives(CREATIVES)
return commit({ outcomes, save_accounts() })
