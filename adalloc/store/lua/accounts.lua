-- The money of a campaign or an advertiser on this shard. Accounts are read once, changed in memory
-- and saved together.
--
-- An account is the row that `rows.py` declares. A charge works on its cells directly, since making
-- tables is most of what a script costs.

local LONGEST_DAY = 26 * 3600
local open_accounts, open_terms, open_rules, changed_accounts
table.insert(at_each_call, function()
  open_accounts, open_terms, open_rules, changed_accounts = {}, {}, {}, {}
end)

-- Terms are stored as two maps end to end. The first has only the rules that each charge checks,
-- since unpacking all would cost more than the charge. Format 1 has one map, which serves as both.
local function terms_of(account)
  local number = account[Account.NUMBER]
  if not open_terms[number] then
    local packed = read_field(TERMS, number)
    open_terms[number] = packed and select(-1, cmsgpack.unpack(packed))
  end
  return open_terms[number]
end

local function rules_of(account)
  local number = account[Account.NUMBER]
  if not open_rules[number] then
    open_rules[number] = select(2, cmsgpack.unpack_one(read_field(TERMS, number)))
  end
  return open_rules[number]
end

-- Start a new day if the account's is over, and note until when the terms need no further look.
local function follow_terms(account)
  local terms = terms_of(account)
  local today = terms and context.days[terms.timezone]
  account[Account.OPEN_UNTIL] = 0
  account[Account.COUNTS_IMPRESSIONS] = terms and terms.counts_impressions and 1 or 0
  if not today then return end
  -- Release 1.0 let a host whose clock was far ahead start a future day. That is undone here, but
  -- only by a caller whose clock has been checked against the store's.
  if context.max_skew and account[Account.DAY] > today.number + 1 then
    account[Account.DAY] = today.number
  end
  -- Days only move forward, so a host whose clock is behind cannot open yesterday again.
  if today.number > account[Account.DAY] then
    account[Account.DAY] = today.number
    set_amount(account, Account.DAY_COMMITTED, ZERO)
    set_amount(account, Account.DAY_ESTIMATED, ZERO)
    set_amount(account, Account.DAY_SLICE, terms.day_share)
  end
  account[Account.OPEN_FROM], account[Account.CAPS] = terms.starts, #terms.caps
  account[Account.ADVERTISER] = terms.advertiser and terms.advertiser + 1 or 0
  if terms.status == 'on' then account[Account.OPEN_UNTIL] = math.min(terms.ends, today.ends) end
end

local function open_account(number)
  local account = open_accounts[number]
  if account then return account end
  local packed = read_field(ACCOUNTS, number)
  if not packed then return nil end
  account = { struct.unpack(Account.FORMAT, packed) }
  local open_for = account[Account.OPEN_UNTIL] - context.now
  if open_for <= 0 or open_for > LONGEST_DAY then follow_terms(account) end
  open_accounts[number] = account
  return account
end

local function mark_changed(account)
  changed_accounts[account[Account.NUMBER]] = account
end

-- The smaller of what the flight's and the day's slices have left. For an event that has happened,
-- the estimates of others do not count.
local function room(account, for_event)
  local used = amount_at(account, Account.SPENT) + amount_at(account, Account.HELD)
  local today = amount_at(account, Account.DAY_SLICE) - amount_at(account, Account.DAY_COMMITTED)
  if for_event then
    used = used - amount_at(account, Account.ESTIMATED)
    today = today + amount_at(account, Account.DAY_ESTIMATED)
  end
  return least(amount_at(account, Account.SLICE) - used, today)
end

-- Today, by a count that no change of the account's time zone disturbs.
local function steady_day(account)
  return account[Account.DAY] - account[Account.DAY_SHIFT]
end

-- The latest quarter's delivery is in the account, as far as it has one payer and no creative.
local function start_quarter(account, quarter, payer)
  local count, clicks = account[Account.QUARTER_IMPRESSIONS], account[Account.QUARTER_CLICKS]
  local spent, earned = amount_at(account, Account.QUARTER_SPENT), amount_at(account, Account.QUARTER_REVENUE)
  if count ~= 0 or clicks ~= 0 or spent ~= ZERO or earned ~= ZERO then
    add_to_past_quarter(
      account[Account.NUMBER], account[Account.QUARTER], account[Account.QUARTER_PAYER], '',
      count, clicks, spent[1], spent[2], earned[1], earned[2])
  end
  account[Account.QUARTER], account[Account.QUARTER_PAYER] = quarter, payer
  account[Account.QUARTER_IMPRESSIONS], account[Account.QUARTER_CLICKS] = 0, 0
  set_amount(account, Account.QUARTER_SPENT, ZERO)
  set_amount(account, Account.QUARTER_REVENUE, ZERO)
end

-- A line says where in a campaign's reports something belongs. `advertiser` is a number, if any.
local function line_of(account, time, advertiser, creative)
  return { math.floor(time / 900) / 4, (advertiser or account[Account.NUMBER]) + 1, creative or '' }
end

local function deliver(account, line, count, clicks, units, nanos, earned_units, earned_nanos)
  local quarter, payer, creative = line[1], line[2], line[3]
  if quarter > account[Account.QUARTER] then start_quarter(account, quarter, payer) end
  if quarter < account[Account.QUARTER] or payer ~= account[Account.QUARTER_PAYER] or creative ~= '' then
    return add_to_past_quarter(
      account[Account.NUMBER], quarter, payer, creative,
      count, clicks, units, nanos, earned_units, earned_nanos)
  end
  account[Account.QUARTER_IMPRESSIONS] = account[Account.QUARTER_IMPRESSIONS] + count
  account[Account.QUARTER_CLICKS] = account[Account.QUARTER_CLICKS] + clicks
  add_to(account, Account.QUARTER_SPENT, units, nanos)
  add_to(account, Account.QUARTER_REVENUE, earned_units, earned_nanos)
end

-- Add to an account's totals and to its delivery, which thus always agree. Negative gives back.
-- An advertiser has no delivery of its own, and is given no line.
local function book(account, line, count, clicks, units, nanos, earned_units, earned_nanos)
  account[Account.IMPRESSIONS] = account[Account.IMPRESSIONS] + count
  account[Account.CLICKS] = account[Account.CLICKS] + clicks
  add_to(account, Account.SPENT, units, nanos)
  add_to(account, Account.REVENUE, earned_units, earned_nanos)
  mark_changed(account)
  if line then deliver(account, line, count, clicks, units, nanos, earned_units, earned_nanos) end
end

-- Returns the accounts that it saved, packed end to end. Its arguments are more fields for META.
local function save_accounts(...)
  if next(changed_accounts) == nil then
    if ... then write('HSET', META, ...) end
    return ''
  end
  local sequence, saved, count = shard.sequence + 1, {}, 0
  local rows, order = {}, {}
  for number, account in pairs(changed_accounts) do
    account[Account.SEQUENCE] = sequence
    count = count + 1
    saved[count] = struct.pack(Account.FORMAT, unpack(account, 1, Account.CELLS))
    rows[2 * count - 1], rows[2 * count] = number, saved[count]
    order[2 * count - 1], order[2 * count] = sequence, number
  end
  write_pairs('HSET', ACCOUNTS, rows)
  write_pairs('ZADD', CHANGED, order)
  write('HSET', META, 'sequence', sequence, ...)
  save_quarters()
  return table.concat(saved)
end
