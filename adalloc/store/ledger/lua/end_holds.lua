#!lua
-- uses: amount shard writes quarters accounts caps holds billing
-- The life of an ad after its decision. `PRICES` says what each event costs, and `LIFE` what it does
-- in each state. A hold that has ended moves to a key of its own, which answers until it expires.
--
-- A hold keeps the ad's amounts, CPC, way of billing, advertiser and creative. Of the wins without
-- `hold`, only those that may still pay for a click are kept. The link is in the click's ticket.

local FREE = { money = ZERO, value = ZERO }

local function not_yet() end

local function price_of(hold, cost, value)
  cost, value = as_amount(cost or hold.cost), value and as_amount(value)
  if hold.counts_impressions then cost = value or as_amount(hold.value) end
  local earns_its_cost = hold.billing == Billing.CLICK or as_amount(hold.value) == as_amount(hold.cost)
  return { money = cost, value = value or earns_its_cost and cost or as_amount(hold.value) }
end

local function as_held(_, hold)
  return price_of(hold)
end

local function as_settled(order, hold)
  return price_of(hold, order.cost, order.value)
end

local function its_cpc(_, hold)
  return price_of(hold, hold.cpc or ZERO)
end

-- An ad server that settles every ad at the answer's `cost` reports impressions, and no clicks.
local function as_settled_if_a_click(order, hold)
  local cost = as_amount(order.cost or ZERO)
  if as_amount(hold.cost) < cost or hold.cpc and cost == as_amount(hold.cpc) then
    return as_settled(order, hold)
  end
end

-- An ad is billed once, at the first price that is known.
local PRICES = {
  [Billing.IMPRESSION] = { impression = as_held, click = as_held, settle = as_settled },
  [Billing.EVENT]      = { impression = not_yet, click = not_yet, settle = as_settled },
  [Billing.CLICK]      = { impression = not_yet, click = its_cpc, settle = as_settled_if_a_click },
}

local function is_priced(hold)
  return hold.priced_in or hold.billing == Billing.IMPRESSION and hold.state == HoldState.SETTLED
end

local function was_billed_at(hold, price)
  local paid_money = open_account(hold.number)[Account.COUNTS_IMPRESSIONS] == 0
  local earlier = price_of(hold, paid_money and hold.charged + hold.unbilled or price.money, hold.asked_value)
  return earlier.money == price.money and earlier.value == price.value
end

-- For the show rate. An ad that is billed by click counts in full once it is shown.
local function billed_share(hold, stake, shows)
  local held = in_nanos(stake.amount)
  if hold.billing == Billing.CLICK or held == 0 then return shows and 1 or 0 end
  return in_nanos(stake.asked) / held
end

local function show(order, hold, stakes)
  if hold.state == HoldState.LAPSED then
    for _, stake in ipairs(stakes) do add_exposure(order.user_key, stake.account, hold.time) end
    hold.revived_in = shard.sequence + 1
  end
  local campaign = stakes[1].account
  if hold.creative then campaign[Account.CLICKABLE] = campaign[Account.CLICKABLE] + 1 end
  hold.state = HoldState.SETTLED
end

-- Any word of an ad says that it was shown. That, its price and its click each count once.
local function count(order, hold)
  local before, price = hold.state, PRICES[hold.billing][order.action](order, hold)
  local shows = before ~= HoldState.SETTLED
  local clicks = not hold.clicked_in and (order.action == 'click' or hold.billing == Billing.CLICK and price)
  if is_priced(hold) then
    if order.action == 'settle' and price and not was_billed_at(hold, price) then return 'conflict' end
    price = nil
  end
  if not (shows or price or clicks) then return 'repeat' end

  if shows or price then
    local stakes = claims_of(hold, price or FREE, shows)
    local needs = needs_of(hold, stakes, order.room)
    if needs then return 'short', needs end
    bill(order.id, hold, stakes, price or FREE, shows)
    if shows then show(order, hold, stakes) end
    for _, stake in ipairs(stakes) do
      count_outcome(stake.account, before and 0 or 1, billed_share(hold, stake, shows))
    end
  end
  if price then
    hold.asked_value, hold.priced_in = order.value, is_estimate(hold) and shard.sequence + 1 or nil
  end
  if clicks then
    book(open_account(hold.number), line_of_ad(hold, context.now), 0, 1, 0, 0, 0, 0)
    hold.clicked_in = shard.sequence + 1
  end
  return order.action == 'click' and 'clicked' or before == HoldState.LAPSED and 'late' or 'settled'
end

local function release(order, hold)
  for _, stake in ipairs(release_hold(order.id, hold, order.user_key)) do count_outcome(stake.account, 1, 0) end
end

local function cancel(order, hold)
  if not hold.state then release(order, hold) end
  hold.state = HoldState.CANCELLED
  return 'cancelled'
end

local function ignore() return 'repeat' end
local function refuse() return 'conflict' end

local HELD = 0
local LIFE = {
  [HELD]                = { impression = count,  click = count,  settle = count,  cancel = cancel },
  [HoldState.LAPSED]    = { impression = count,  click = count,  settle = count,  cancel = cancel },
  [HoldState.SETTLED]   = { impression = count,  click = count,  settle = count,  cancel = refuse },
  [HoldState.CANCELLED] = { impression = refuse, click = refuse, settle = refuse, cancel = ignore },
}

-- Returns the name of what happened, with the needs if that is 'short', and changes `hold` to match.
local function apply(order, hold)
  local lapses = not hold.state and context.now >= hold.lapses
  if lapses then
    release(order, hold)
    hold.state = HoldState.LAPSED
  end
  if order.action == 'lapse' then return lapses and 'lapsed' or 'repeat' end
  if context.now >= hold.lapses + context.late_seconds then return 'unknown' end
  return LIFE[hold.state or HELD][order.action](order, hold)
end

-- A hold of format 3 learns from its URLs what it shows, and what a click costs.
local function complete(hold, order)
  hold.creative = order.creative and (hold.creative or '') == '' and order.creative or hold.creative
  if hold.billing == Billing.CLICK then hold.creative, hold.cpc = hold.creative or '', hold.cpc or order.cpc end
end

local COUNTS = {
  Account.SPENT, Account.SPENT_NANOS, Account.REVENUE, Account.REVENUE_NANOS, Account.IMPRESSIONS, Account.CLICKS,
}

local function counts_of(hold, less)
  local account, counts = open_account(hold.number), {}
  for place, cell in ipairs(COUNTS) do counts[place] = account[cell] - (less and less[place] or 0) end
  return counts
end

local outcomes = {}
for place, order in ipairs(cmsgpack.unpack(ARGV[2])) do
  local ended_key = next_key()
  order.user_key = order.has_user and next_key()
  local hold = open_hold(order.id)
  if hold and hold.state then take_off_open_holds(order.id) end -- it was shown at once
  hold = hold or unpack_hold(read_string(ended_key))
  if hold then
    complete(hold, order)
    local before = counts_of(hold)
    local notice, needs = apply(order, hold)
    local packed, kept_for = pack_hold(hold), hold.lapses + context.late_seconds - context.now
    if hold.state then write_string(ended_key, packed, milliseconds(kept_for)) end
    outcomes[place] = { notice, packed, needs or {}, counts_of(hold, before) }
  else
    write('ZREM', LAPSES, order.id) -- or it would stay due for ever
    outcomes[place] = { 'unknown', '', {}, {} }
  end
end
return commit({ outcomes, save_accounts() })
