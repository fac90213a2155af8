-- Billing an ad: what its campaign and its advertiser pay for an event, and what that earns.
--
-- A price is the `money` that the event costs, and the `value` that it earns if all of that is paid.

local ONE_IMPRESSION = amount(1, 0)
local UNBILLED = '\tunbilled' -- as in `delivery/quarters.py`

local function counts_impressions(stake)
  return stake.account[Account.COUNTS_IMPRESSIONS] == 1
end

-- The campaign's and the advertiser's stakes, each with what it is `asked` to pay and how much of
-- that its hold has `covered`. A hold of 3 settled at 5 covers 3, which is paid even if the budget
-- has been cut since; the other 2 need room. A hold that is an estimate covers nothing.
-- A budget in impressions pays one for the event that `shows` the ad, whatever the price.
local function claims_of(hold, price, shows)
  local stakes = stakes_of_hold(hold)
  for _, stake in ipairs(stakes) do
    stake.asked = not counts_impressions(stake) and price.money or shows and ONE_IMPRESSION or ZERO
    stake.covered = (hold.state or is_estimate(hold)) and ZERO or least(stake.asked, stake.amount)
  end
  return stakes
end

-- On several shards, the budget may have room that this shard's slice lacks. The caller is then told
-- what both accounts need, moves budget here and tries again. It passes as `found` the room on all
-- shards together, and only what exceeds that is left unbilled.
local function needs_of(hold, stakes, found)
  if context.shards == 1 then return nil end
  local needs, is_short = {}, false
  for place, stake in ipairs(stakes) do
    local number, beyond = stake.account[Account.NUMBER], stake.asked - stake.covered
    local payable = found[number] and least(beyond, as_amount(found[number])) or beyond
    needs[place] = { number, beyond[1], beyond[2] }
    is_short = is_short or ZERO < payable and room(stake.account, is_estimate(hold)) < payable
  end
  return is_short and needs or nil
end

local function within_room(hold, stake)
  local fits = least(stake.asked - stake.covered, room(stake.account, is_estimate(hold)))
  return fits < ZERO and ZERO or fits
end

-- What each pays beyond its hold, as far as it has room. With a budget in money, the campaign and its
-- advertiser pay the same amount. A budget in impressions pays a whole one or none, and an impression
-- that it had no room for is free. Returns whether the ad is free. Its hold must still stand.
local function set_extras(hold, own, advertiser)
  own.extra = within_room(hold, own)
  if advertiser then advertiser.extra = within_room(hold, advertiser) end
  if not counts_impressions(own) then
    if advertiser then
      own.extra = least(own.extra, advertiser.extra)
      advertiser.extra = own.extra
    end
    return false
  end
  if own.covered + own.extra == own.asked and hold.unbilled == ZERO then return false end
  own.extra = ZERO
  if advertiser then advertiser.extra = ZERO end
  return true
end

local function in_nanos(money)
  return money[1] * NANOS + money[2]
end

-- Revenue is what was billed: a value of 6 that costs 4, of which 1 is paid, earns 1.5.
local function earned_by(paid, asked, value)
  if paid == asked then return value end
  if value == asked then return paid end
  local nanos = math.floor(in_nanos(value) * (in_nanos(paid) / in_nanos(asked)))
  return amount((nanos - nanos % NANOS) / NANOS, nanos % NANOS)
end

local function line_of_ad(hold, time)
  return line_of(open_account(hold.number), time, hold.advertiser and hold.advertiser[1], hold.creative)
end

-- The impression and what the hold covers are booked at the time of the decision. The rest is booked
-- now, in the day whose budget pays for it.
local function bill(id, hold, stakes, price, shows)
  local own, advertiser = stakes[1], stakes[2]
  local value = set_extras(hold, own, advertiser) and ZERO or price.value
  if not hold.state then remove_hold(id, hold, stakes) end
  local payer = advertiser or own
  local earned = earned_by(payer.covered, payer.asked, value)
  local more = earned_by(payer.covered + payer.extra, payer.asked, value) - earned
  for _, stake in ipairs(stakes) do
    local account, covered, extra = stake.account, stake.covered, stake.extra
    local line = stake == own and line_of_ad(hold, hold.time)
    book(account, line, shows and 1 or 0, 0, covered[1], covered[2], earned[1], earned[2])
    if ZERO < extra or ZERO < more then
      add_to(account, Account.DAY_COMMITTED, extra[1], extra[2])
      book(account, line and line_of_ad(hold, context.now), 0, 0, extra[1], extra[2], more[1], more[2])
    end
    stake.unbilled = stake.asked - covered - extra
    add_to(account, Account.UNBILLED, stake.unbilled[1], stake.unbilled[2])
  end
  if ZERO < own.unbilled or ZERO < payer.unbilled then
    local line = line_of_ad(hold, context.now)
    line[3] = UNBILLED
    deliver(own.account, line, 0, 0, own.unbilled[1], own.unbilled[2], payer.unbilled[1], payer.unbilled[2])
  end
  hold.charged, hold.unbilled = hold.charged + own.covered + own.extra, hold.unbilled + own.unbilled
end
