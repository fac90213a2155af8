#!lua flags=allow-oom
-- uses: amount shard writes hours accounts
-- A worker has seen these accounts. Where the shard has an older one, it has lost writes: the spend
-- since is booked again, and a slice that was lowered since is lowered again.

local function lower(account, seen, at)
  set_amount(account, at, least(amount_at(account, at), amount_at(seen, at)))
end

local function put_day_back(account, seen)
  -- Holds stay as the shard has them, since only its own can ever be released.
  local today = amount_at(seen, Account.DAY_COMMITTED) - amount_at(seen, Account.HELD)
    + amount_at(account, Account.HELD)
  if amount_at(account, Account.DAY_COMMITTED) < today then
    set_amount(account, Account.DAY_COMMITTED, today)
  end
  if context.shards > 1 then lower(account, seen, Account.DAY_SLICE) end
end

local function put_back(account, seen)
  local spent = amount_at(seen, Account.SPENT) - amount_at(account, Account.SPENT)
  local earned = amount_at(seen, Account.REVENUE) - amount_at(account, Account.REVENUE)
  local count = seen[Account.IMPRESSIONS] - account[Account.IMPRESSIONS]
  if ZERO < spent or (spent == ZERO and count > 0) then
    local time = seen[Account.HOUR] > 0 and seen[Account.HOUR] * 3600
    book(account, time, count, spent[1], spent[2], earned[1], earned[2])
    set_amount(account, Account.UNBILLED, amount_at(seen, Account.UNBILLED))
  end
  if seen[Account.DAY] == account[Account.DAY] then put_day_back(account, seen) end
  if context.shards > 1 then
    lower(account, seen, Account.SLICE)
    write('SADD', SHORT, account[Account.NUMBER])
  end
end

local latest = shard.sequence
for at = 1, #ARGV[2], Account.SIZE do
  local seen = { struct.unpack(Account.FORMAT, ARGV[2], at) }
  local account = open_account(seen[Account.NUMBER])
  if account then
    if seen[Account.SEQUENCE] > account[Account.SEQUENCE] then put_back(account, seen) end
    -- It keeps the age of what went into it, so that a worker who has seen more can still tell.
    account[Account.SEQUENCE] = math.max(seen[Account.SEQUENCE], account[Account.SEQUENCE])
    mark_changed(account)
  end
  latest = math.max(latest, seen[Account.SEQUENCE])
end
shard.sequence = latest
return commit(save_accounts(true))
