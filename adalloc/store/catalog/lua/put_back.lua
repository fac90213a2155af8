#!lua flags=allow-oom
-- uses: amount shard writes quarters accounts
-- A worker has seen these accounts in an earlier epoch. Returns how many of them the shard had lost.
--
-- The baseline has each account as the shard knows it from that epoch. With a baseline of 10 spent,
-- a copy of 14 adds 4 and becomes the baseline, so that another worker's copy of 15 adds only 1.
-- What has been charged in the present epoch plays no part, so a worker cannot come too late.

local BASELINE = next_key()

local function gained(seen, known, at)
  return amount_at(seen, at) - amount_at(known, at)
end

local function lower(account, seen, at)
  set_amount(account, at, least(amount_at(account, at), amount_at(seen, at)))
end

-- Holds stay as the shard has them, since only its own can ever be released.
local function put_spend_back(account, seen, known)
  local spent, earned = gained(seen, known, Account.SPENT), gained(seen, known, Account.REVENUE)
  local count = seen[Account.IMPRESSIONS] - known[Account.IMPRESSIONS]
  local clicks = seen[Account.CLICKS] - known[Account.CLICKS]
  local has_gained = ZERO < spent or ZERO < earned or count > 0 or clicks > 0
  if spent < ZERO or not has_gained then return false end
  local advertiser = seen[Account.ADVERTISER] > 0 and seen[Account.ADVERTISER] - 1
  local line = seen[Account.QUARTER] > 0 and line_of(account, seen[Account.QUARTER] * 3600, advertiser)
  book(account, line, count, clicks, spent[1], spent[2], earned[1], earned[2])
  add_to(account, Account.UNBILLED, unpack(gained(seen, known, Account.UNBILLED)))
  account[Account.CLICKABLE] = account[Account.CLICKABLE] + seen[Account.CLICKABLE] - known[Account.CLICKABLE]
  if seen[Account.DAY] == account[Account.DAY] then
    local today = least(spent, amount_at(seen, Account.DAY_COMMITTED))
    add_to(account, Account.DAY_COMMITTED, unpack(today))
  end
  return true
end

-- The others' slices may have been raised by what this one was lowered.
local function lower_slices(account, seen)
  lower(account, seen, Account.SLICE)
  if seen[Account.DAY] == account[Account.DAY] then lower(account, seen, Account.DAY_SLICE) end
  write('SADD', SHORT, account[Account.NUMBER])
end

local lost = 0
for at = 1, #ARGV[2], Account.SIZE do
  local packed = ARGV[2]:sub(at, at + Account.SIZE - 1)
  local seen = { struct.unpack(Account.FORMAT, packed) }
  local number, sequence = seen[Account.NUMBER], seen[Account.SEQUENCE]
  local account, baseline = open_account(number), read_field(BASELINE, number)
  local known = { struct.unpack(Account.FORMAT, (baseline or '') .. ('\0'):rep(Account.SIZE)) }
  if account then mark_changed(account) end
  if account and known[Account.SEQUENCE] < sequence then
    lost = lost + 1
    if put_spend_back(account, seen, known) then write_field(BASELINE, number, packed) end
    if context.shards > 1 then lower_slices(account, seen) end
  end
end
save_accounts()
return commit(lost)
