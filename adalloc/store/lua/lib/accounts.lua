-- A campaign's money on this shard. Accounts are read once, changed in memory and saved together.
--
-- An account is the row of doubles that `accounts.py` describes. `account.spent` gives an amount,
-- and may be assigned one. A charge works on the row's numbers directly, since making tables is
-- most of what a script costs.

local ACCOUNT, ACCOUNT_WIDTH = '<dddddddddddddddddddddddddddddd', 30
local NUMBER, SEQUENCE, DAY, IMPRESSIONS, FENCE, HOUR, HOUR_IMPRESSIONS = 1, 2, 3, 4, 5, 6, 7
local OPEN_FROM, OPEN_UNTIL, CAPPED = 8, 9, 10 -- from the terms, to spare a charge reading them
local SLICE, SPENT, HELD, DAY_SLICE, DAY_COMMITTED = 11, 13, 15, 17, 19
local WANTED, REVENUE, UNBILLED, HOUR_SPENT, HOUR_REVENUE = 21, 23, 25, 27, 29
local AMOUNT_AT = {
  slice = SLICE, -- this shard's part of the budget
  spent = SPENT, held = HELD, day_slice = DAY_SLICE, day_committed = DAY_COMMITTED,
  wanted = WANTED, -- the last cost that a slice was too small for
  unbilled = UNBILLED,
}
local Account = {}
local open_accounts, open_terms, changed_accounts = {}, {}, {}

function Account.__index(account, name)
  local at = AMOUNT_AT[name]
  return amount(account[at], account[at + 1])
end

function Account.__newindex(account, name, pair)
  local at = AMOUNT_AT[name]
  account[at], account[at + 1] = pair[1], pair[2]
end

local function terms_of(account)
  local number = account[NUMBER]
  if not open_terms[number] then
    local packed = redis.call('HGET', TERMS, number)
    open_terms[number] = packed and cmsgpack.unpack(packed)
  end
  return open_terms[number]
end

-- Turn the day if it is over, and note until when nothing about the terms needs another look.
local function follow_terms(account)
  local terms = terms_of(account)
  local today = terms and context.days[terms.timezone]
  account[OPEN_UNTIL] = 0
  if not today then return end
  -- Days only move forward, so a host whose clock is behind cannot open yesterday again.
  if today.number > account[DAY] then
    account[DAY], account.day_committed, account.day_slice = today.number, ZERO, terms.day_share
  end
  account[OPEN_FROM], account[CAPPED] = terms.starts, #terms.caps
  if terms.status == 'on' then account[OPEN_UNTIL] = math.min(terms.ends, today.ends) end
end

local function adopt_account(packed)
  return setmetatable({ struct.unpack(ACCOUNT, packed) }, Account)
end

local function open_account(number)
  local account = open_accounts[number]
  if account then return account end
  local packed = redis.call('HGET', ACCOUNTS, number)
  if not packed then return nil end
  account = adopt_account(packed)
  if context.now >= account[OPEN_UNTIL] then follow_terms(account) end
  open_accounts[number] = account
  return account
end

local function mark_changed(account)
  changed_accounts[account[NUMBER]] = account
end

local function add_to(row, at, units, nanos)
  row[at], row[at + 1] = carry(row[at] + units, row[at + 1] + nanos)
end

-- The smaller of what the flight's and the day's slices have left.
local function room(account)
  return least(
    account.slice - account.spent - account.held, account.day_slice - account.day_committed)
end

local function ask_for_budget(account, wanted)
  account.wanted = wanted
  mark_changed(account)
  redis.call('SADD', SHORT, account[NUMBER])
end

-- The latest hour's delivery is in the account, and earlier ones are in a hash.
local function add_to_past_hour(account, hour, count, units, nanos, earned_units, earned_nanos)
  local field = string.format('%d:%d', account[NUMBER], hour)
  local past = { struct.unpack('<ddddd', redis.call('HGET', DELIVERY, field) or ('\0'):rep(40)) }
  add_to(past, 2, units, nanos)
  add_to(past, 4, earned_units, earned_nanos)
  redis.call('HSET', DELIVERY, field, struct.pack('<ddddd', past[1] + count, unpack(past, 2, 5)))
end

local function turn_hour(account, hour)
  if account[HOUR] > 0 then
    local amounts = { unpack(account, HOUR_SPENT, HOUR_REVENUE + 1) }
    add_to_past_hour(account, account[HOUR], account[HOUR_IMPRESSIONS], unpack(amounts))
  end
  account[HOUR], account[HOUR_IMPRESSIONS] = hour, 0
  for at = HOUR_SPENT, HOUR_REVENUE + 1 do account[at] = 0 end
end

-- Add to a campaign's totals, and to its delivery in the hour of `time`. Negative gives back.
local function book(account, time, count, units, nanos, earned_units, earned_nanos)
  account[IMPRESSIONS] = account[IMPRESSIONS] + count
  add_to(account, SPENT, units, nanos)
  add_to(account, REVENUE, earned_units, earned_nanos)
  mark_changed(account)

  local hour = math.floor(time / 3600)
  if hour < account[HOUR] then
    return add_to_past_hour(account, hour, count, units, nanos, earned_units, earned_nanos)
  end
  if hour > account[HOUR] then turn_hour(account, hour) end
  account[HOUR_IMPRESSIONS] = account[HOUR_IMPRESSIONS] + count
  add_to(account, HOUR_SPENT, units, nanos)
  add_to(account, HOUR_REVENUE, earned_units, earned_nanos)
end

-- Returns the accounts that it saved, packed end to end.
local function save_accounts()
  if next(changed_accounts) == nil then return '' end
  local sequence = redis.call('HINCRBY', META, 'sequence', 1)
  local saved = {}
  for number, account in pairs(changed_accounts) do
    account[SEQUENCE] = sequence
    saved[#saved + 1] = struct.pack(ACCOUNT, unpack(account, 1, ACCOUNT_WIDTH))
    redis.call('HSET', ACCOUNTS, number, saved[#saved])
    redis.call('ZADD', CHANGED, sequence, number)
  end
  return table.concat(saved)
end
