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

local function add_exposure(user_key, account, time)
  if not user_key or account[Account.CAPS] == 0 then return end
  local rules, lifetime, times = rules_of(account), 0, { time }
  for _, cap in ipairs(rules.caps) do
    local window = cap[2]
    if window == math.huge then
      window = rules.kept_until and math.min(rules.kept_until - context.now, 10 * YEAR) or YEAR
    end
    lifetime = math.max(lifetime, window)
  end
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
  local lifetime_ms = milliseconds(lifetime)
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
