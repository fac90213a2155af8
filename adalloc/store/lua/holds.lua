-- Storing and reading holds, and returning money and caps: for a hold that ends, and for a charge
-- that is given back.

-- A hold is stored as the list that `rows.py` declares, less the fields at its end that it lacks.
local function pack_hold(hold)
  local row = {}
  row[Hold.NUMBER], row[Hold.VALUE], row[Hold.COST] = hold.number, hold.value, hold.cost
  row[Hold.TIME], row[Hold.DAY], row[Hold.LAPSES] = hold.time, hold.day, hold.lapses
  row[Hold.USER], row[Hold.OPENED_IN] = hold.user, hold.opened_in or 0
  row[Hold.IS_ESTIMATE], row[Hold.ADVERTISER] = hold.is_estimate or false, hold.advertiser or false
  if hold.state then
    row[Hold.STATE], row[Hold.ENDED_IN] = hold.state, hold.ended_in or 0
    row[Hold.REVIVED_IN] = hold.revived_in or 0
  end
  local is_as_held = hold.charged and not hold.asked_value
    and as_amount(hold.charged) == as_amount(hold.cost) and as_amount(hold.unbilled) == ZERO
  if hold.noticed or hold.charged and not is_as_held then
    row[Hold.CHARGED], row[Hold.UNBILLED] = hold.charged, hold.unbilled
    -- A list with a gap would be packed as a map.
    row[Hold.ASKED_VALUE], row[Hold.NOTICED] = hold.asked_value or false, hold.noticed
  end
  return cmsgpack.pack(row)
end

local STATES_OF_FORMAT_1 = {
  settled = HoldState.SETTLED, cancelled = HoldState.CANCELLED, lapsed = HoldState.LAPSED,
}

local function unpack_hold(packed)
  if not packed then return nil end
  local row = cmsgpack.unpack(packed)
  if row.number then -- format 1 named the fields
    row.state = STATES_OF_FORMAT_1[row.state]
    return row
  end
  local is_settled = row[Hold.STATE] == HoldState.SETTLED or nil
  return {
    number = row[Hold.NUMBER], value = row[Hold.VALUE], cost = row[Hold.COST],
    time = row[Hold.TIME], day = row[Hold.DAY], lapses = row[Hold.LAPSES], user = row[Hold.USER],
    opened_in = row[Hold.OPENED_IN], state = row[Hold.STATE], ended_in = row[Hold.ENDED_IN],
    is_estimate = row[Hold.IS_ESTIMATE], advertiser = row[Hold.ADVERTISER],
    revived_in = row[Hold.REVIVED_IN], asked_value = row[Hold.ASKED_VALUE], noticed = row[Hold.NOTICED],
    charged = is_settled and (row[Hold.CHARGED] or row[Hold.COST]),
    unbilled = is_settled and (row[Hold.UNBILLED] or ZERO),
  }
end

local function give_room_back(account, cost, day)
  -- A worker that saw this campaign as spent must look again before it answers "no winner".
  if room(account) < cost then write('HINCRBY', META, 'revision', 1) end
  if day == account[Account.DAY] then take_from(account, Account.DAY_COMMITTED, cost) end
  mark_changed(account)
end

-- Far longer than a hold lasts. Unshown ads end last, and a short memory would see only those
-- whenever a campaign has stopped winning.
local MEMORY_SECONDS = 3 * 86400

local function count_outcome(account, ended, billed)
  local kept = math.exp(math.min(account[Account.FADED_AT] - context.now, 0) / MEMORY_SECONDS)
  if account[Account.FADED_AT] == 0 then kept = 1 end
  account[Account.ENDED] = kept * account[Account.ENDED] + ended
  account[Account.BILLED] = kept * account[Account.BILLED] + billed
  account[Account.FADED_AT] = context.now
end

local function open_hold(id)
  return unpack_hold(read_field(HOLDS, id))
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
    if hold.is_estimate then take_from(account, Account.ESTIMATED, stake.amount) end
    if hold.is_estimate and stake.day == account[Account.DAY] then
      take_from(account, Account.DAY_ESTIMATED, stake.amount)
    end
  end
  write_field(HOLDS, id, false)
  write('ZREM', LAPSES, id)
  hold.ended_in = shard.sequence + 1
end

local function release_hold(id, hold, user_key)
  local stakes = stakes_of_hold(hold)
  remove_hold(id, hold, stakes)
  for _, stake in ipairs(stakes) do remove_exposure(user_key, stake.account, hold.time) end
  return stakes
end
