-- A campaign's money on this shard. Accounts are read once, changed in memory and saved together.
-- `accounts.py` reads the same layout.

local ACCOUNT = '<ddddddddddddddddddddd'
local DELIVERED = '<ddddd'
local open_accounts, changed_accounts, bookings = {}, {}, {}

local function unpack_account(packed)
  local number, _, day, impressions, fence, slice_1, slice_2, spent_1, spent_2, held_1, held_2,
    day_slice_1, day_slice_2, today_1, today_2, wanted_1, wanted_2, revenue_1, revenue_2,
    unbilled_1, unbilled_2 = struct.unpack(ACCOUNT, packed)
  return {
    number = number, day = day, impressions = impressions, fence = fence,
    slice = amount(slice_1, slice_2), -- this shard's part of the budget
    spent = amount(spent_1, spent_2),
    held = amount(held_1, held_2),
    day_slice = amount(day_slice_1, day_slice_2),
    day_committed = amount(today_1, today_2),
    wanted = amount(wanted_1, wanted_2), -- the last cost that a slice was too small for
    revenue = amount(revenue_1, revenue_2),
    unbilled = amount(unbilled_1, unbilled_2),
    terms = false,
  }
end

local function pack_account(a, sequence)
  return struct.pack(ACCOUNT, a.number, sequence, a.day, a.impressions, a.fence,
    a.slice[1], a.slice[2], a.spent[1], a.spent[2], a.held[1], a.held[2],
    a.day_slice[1], a.day_slice[2], a.day_committed[1], a.day_committed[2],
    a.wanted[1], a.wanted[2], a.revenue[1], a.revenue[2], a.unbilled[1], a.unbilled[2])
end

-- Days only move forward, so a host whose clock is behind cannot open yesterday again.
local function turn_day(account)
  local today = context.days[account.terms.timezone]
  if today and today > account.day then
    account.day, account.day_committed = today, ZERO
    account.day_slice = as_amount(account.terms.day_share)
  end
end

local function open_account(number)
  local account = open_accounts[number]
  if account then return account end
  local packed = redis.call('HGET', ACCOUNTS, number)
  if not packed then return nil end
  account = unpack_account(packed)
  local terms = redis.call('HGET', TERMS, number)
  if terms then
    account.terms = cmsgpack.unpack(terms)
    turn_day(account)
  end
  open_accounts[number] = account
  return account
end

local function mark_changed(account)
  changed_accounts[account.number] = account
end

local function room(account)
  return account.slice - account.spent - account.held
end

local function room_today(account)
  return account.day_slice - account.day_committed
end

-- Add to a campaign's totals, and to its delivery in the hour of `time`. Negative gives back.
local function book(account, time, impressions, spent, revenue)
  account.impressions = account.impressions + impressions
  account.spent, account.revenue = account.spent + spent, account.revenue + revenue
  mark_changed(account)

  local field = string.format('%d:%d', account.number, time / 3600)
  local hour = bookings[field] or redis.call('HGET', DELIVERY, field)
  if hour then
    local count, spent_1, spent_2, revenue_1, revenue_2 = struct.unpack(DELIVERED, hour)
    impressions = impressions + count
    spent, revenue = spent + amount(spent_1, spent_2), revenue + amount(revenue_1, revenue_2)
  end
  bookings[field] = struct.pack(DELIVERED, impressions, spent[1], spent[2], revenue[1], revenue[2])
end

-- Returns the accounts that it saved, packed end to end.
local function save_accounts()
  if next(changed_accounts) == nil then return '' end
  local sequence = redis.call('HINCRBY', META, 'sequence', 1)
  local saved = {}
  for number, account in pairs(changed_accounts) do
    saved[#saved + 1] = pack_account(account, sequence)
    redis.call('HSET', ACCOUNTS, number, saved[#saved])
    redis.call('ZADD', CHANGED, sequence, number)
  end
  for field, hour in pairs(bookings) do
    redis.call('HSET', DELIVERY, field, hour)
  end
  return table.concat(saved)
end
