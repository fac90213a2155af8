-- Storing and reading holds, and returning money and caps: for a hold that ends, and for a charge
-- that is given back.

-- A hold is stored as the list that `rows.py` declares, less the fields at its end that it lacks.
local function pack_hold(hold)
  local row, terms = { 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 }, { 0, 0 } -- at their least sizes, since growing is slow
  terms[AdTerms.BILLING], terms[AdTerms.COUNTS_IMPRESSIONS] = hold.billing, hold.counts_impressions
  if hold.creative then terms[AdTerms.CREATIVE], terms[AdTerms.CPC] = hold.creative, hold.cpc or false end
  row[Hold.NUMBER], row[Hold.VALUE], row[Hold.COST] = hold.number, hold.value, hold.cost
  row[Hold.TIME], row[Hold.DAY], row[Hold.LAPSES] = hold.time, hold.day, hold.lapses
  row[Hold.USER], row[Hold.OPENED_IN] = hold.user, hold.opened_in or 0
  row[Hold.TERMS], row[Hold.ADVERTISER] = terms, hold.advertiser or false
  if hold.state then
    row[Hold.STATE], row[Hold.ENDED_IN] = hold.state, hold.ended_in or 0
    row[Hold.REVIVED_IN] = hold.revived_in or 0
  end
  local is_as_held = hold.state ~= HoldState.SETTLED or hold.charged == as_amount(hold.cost)
    and hold.unbilled == ZERO and not (hold.asked_value or hold.clicked_in or hold.priced_in)
  if not is_as_held then
    row[Hold.CHARGED], row[Hold.UNBILLED] = hold.charged, hold.unbilled
    -- A list with a gap would be packed as a map.
    row[Hold.ASKED_VALUE] = hold.asked_value or false
    row[Hold.CLICKED_IN], row[Hold.PRICED_IN] = hold.clicked_in or 0, hold.priced_in or 0
  end
  return cmsgpack.pack(row)
end

local function unless_zero(number)
  return number ~= 0 and number or nil
end

-- Up to format 3 a hold had no terms of its own, and so gets those that its campaign has now.
local function with_present_terms(hold, estimates)
  local terms = terms_of(open_account(hold.number))
  hold.billing = not estimates and Billing.IMPRESSION or terms.by_click and Billing.CLICK or Billing.EVENT
  hold.counts_impressions, hold.clicked_in = terms.counts_impressions, hold.clicked_in == 2 and 1 or nil
  hold.priced_in = hold.billing == Billing.CLICK and hold.clicked_in
    or hold.billing == Billing.EVENT and hold.state == HoldState.SETTLED and 1 or nil
  return hold
end

local STATES_OF_FORMAT_1 = {
  settled = HoldState.SETTLED, cancelled = HoldState.CANCELLED, lapsed = HoldState.LAPSED,
}

local function unpack_hold(packed)
  if not packed then return nil end
  local row = cmsgpack.unpack(packed)
  if row.number then -- format 1 named the fields
    row.state = STATES_OF_FORMAT_1[row.state]
    row.charged, row.unbilled = as_amount(row.charged or ZERO), as_amount(row.unbilled or ZERO)
    return with_present_terms(row, false)
  end
  local terms, is_shown = row[Hold.TERMS], row[Hold.STATE] == HoldState.SETTLED
  local hold = {
    number = row[Hold.NUMBER], value = row[Hold.VALUE], cost = row[Hold.COST],
    time = row[Hold.TIME], day = row[Hold.DAY], lapses = row[Hold.LAPSES], user = row[Hold.USER],
    opened_in = row[Hold.OPENED_IN], state = row[Hold.STATE], ended_in = row[Hold.ENDED_IN],
    advertiser = row[Hold.ADVERTISER], revived_in = row[Hold.REVIVED_IN], asked_value = row[Hold.ASKED_VALUE],
    clicked_in = unless_zero(row[Hold.CLICKED_IN]), priced_in = unless_zero(row[Hold.PRICED_IN]),
    charged = as_amount(row[Hold.CHARGED] or is_shown and row[Hold.COST] or ZERO),
    unbilled = as_amount(row[Hold.UNBILLED] or ZERO),
  }
  if type(terms) ~= 'table' then return with_present_terms(hold, terms) end
  hold.billing, hold.counts_impressions = terms[AdTerms.BILLING], terms[AdTerms.COUNTS_IMPRESSIONS]
  hold.creative, hold.cpc = terms[AdTerms.CREATIVE], terms[AdTerms.CPC]
  return hold
end

-- The hold of an ad that is billed by event or by click only estimates what it will cost.
local function is_estimate(hold)
  return hold.billing ~= Billing.IMPRESSION
end

local function give_room_back(account, cost, day)
  -- A worker that saw this campaign as spent must look again before it answers "no winner".
  if room(account) < cost then write('HINCRBY', META, 'revision', 1) end
  if day == steady_day(account) then take_from(account, Account.DAY_COMMITTED, cost) end
  mark_changed(account)
end

local function count_outcome(account, ended, billed)
  local kept = math.exp(math.min(account[Account.FADED_AT] - context.now, 0) / Tuning.SHOW_RATE_MEMORY)
  if account[Account.FADED_AT] == 0 then kept = 1 end
  account[Account.ENDED] = kept * account[Account.ENDED] + ended
  account[Account.BILLED] = kept * account[Account.BILLED] + billed
  account[Account.FADED_AT] = context.now
end

local function open_hold(id)
  return unpack_hold(read_field(HOLDS, id))
end

local function take_off_open_holds(id)
  write_field(HOLDS, id, false)
  write('ZREM', LAPSES, id)
end

-- A stake is what a charge has put on one account: its number, its day and the amount. The
-- campaign's comes first, and then that of the advertiser that it had at the time.
local function stakes_of(number, day, cost, advertiser)
  local stakes = { { number, day, cost }, advertiser or nil }
  for place, stake in ipairs(stakes) do
    stakes[place] = { account = open_account(stake[1]), day = stake[2], amount = as_amount(stake[3]) }
  end
  return stakes
end

local function stakes_of_hold(hold)
  return stakes_of(hold.number, hold.day, hold.cost, hold.advertiser)
end

-- Each account gets back what was held, less the part that a settlement has `covered`.
local function remove_hold(id, hold, stakes)
  for _, stake in ipairs(stakes) do
    local account = stake.account
    give_room_back(account, stake.amount - (stake.covered or ZERO), stake.day)
    take_from(account, Account.HELD, stake.amount)
    if is_estimate(hold) then take_from(account, Account.ESTIMATED, stake.amount) end
    if is_estimate(hold) and stake.day == steady_day(account) then
      take_from(account, Account.DAY_ESTIMATED, stake.amount)
    end
  end
  take_off_open_holds(id)
  hold.ended_in = shard.sequence + 1
end

local function release_hold(id, hold, user_key)
  local stakes = stakes_of_hold(hold)
  remove_hold(id, hold, stakes)
  for _, stake in ipairs(stakes) do remove_exposure(user_key, stake.account, hold.time) end
  return stakes
end
