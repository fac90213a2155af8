-- Frequency caps. A user's hash holds, for each capped campaign or advertiser, the times of its
-- ads, in order.

local NO_TIMES, YEAR = {}, 366 * 86400

local function exposures(user_key, account)
  local packed = read_field(user_key, account[Account.NUMBER])
  return packed and cmsgpack.unpack(packed) or NO_TIMES
end

-- A cap for the whole flight has an endless window, but counts no ad from before the start.
local function is_within(window, account, time)
  if window == math.huge then return time >= account[Account.OPEN_FROM] end
  return context.now - time < window
end

local function is_capped(user_key, account)
  local times = exposures(user_key, account)
  if #times == 0 then return false end
  for _, cap in ipairs(rules_of(account).caps) do
    local limit, window = cap[1], cap[2]
    if #times >= limit and is_within(window, account, times[#times - limit + 1]) then return true end
  end
  return false
end

-- An edit may lengthen a cap. A user's ads outlive their window by this many seconds, in which
-- `ledger/caps.py` can give them the longer life.
local TIME_TO_EXTEND = 3600

-- For how many more seconds an ad of that time must be kept.
local function lifetime_of(rules, time)
  local lifetime = 0
  for _, cap in ipairs(rules.caps) do
    local counts_until = time + math.min(cap[2], YEAR)
    if cap[2] == math.huge and rules.kept_until then
      counts_until = math.min(rules.kept_until, context.now + 10 * YEAR)
    end
    lifetime = math.max(lifetime, counts_until + TIME_TO_EXTEND - context.now)
  end
  return lifetime
end

local function add_exposure(user_key, account, time)
  if not user_key or account[Account.CAPS] == 0 then return end
  local rules, times = rules_of(account), { time }
  local earlier_times = exposures(user_key, account)
  for _, earlier in ipairs(earlier_times) do
    for _, cap in ipairs(rules.caps) do
      if is_within(cap[2], account, earlier) then
        times[#times + 1] = earlier
        break
      end
    end
  end
  if #times > 1 then table.sort(times) end
  write_field(user_key, account[Account.NUMBER], cmsgpack.pack(times))
  local lifetime_ms = milliseconds(lifetime_of(rules, time))
  enqueue({ 'PEXPIRE', user_key, lifetime_ms, 'GT' })
  -- GT passes over a key that has no expiry yet.
  if #earlier_times == 0 then enqueue({ 'PEXPIRE', user_key, lifetime_ms, 'NX' }) end
end

local function remove_exposure(user_key, account, time)
  local times = user_key and exposures(user_key, account) or {}
  for place, exposure in ipairs(times) do
    if exposure == time then
      table.remove(times, place)
      return write_field(user_key, account[Account.NUMBER], cmsgpack.pack(times))
    end
  end
end
