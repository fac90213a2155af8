-- Frequency caps. A user's hash holds, for each capped campaign, the times of its ads, in order.

local NO_TIMES = {}

local function exposures(user_key, account)
  local packed = read_field(user_key, account[Account.NUMBER])
  return packed and cmsgpack.unpack(packed) or NO_TIMES
end

local function is_capped(user_key, account)
  local times = exposures(user_key, account)
  if #times == 0 then return false end
  for _, cap in ipairs(rules_of(account).caps) do
    local limit, window = cap[1], cap[2]
    if #times >= limit and context.now - times[#times - limit + 1] < window then return true end
  end
  return false
end

local function add_exposure(user_key, account, time)
  if not user_key or account[Account.CAPS] == 0 then return end
  local longest = 0
  for _, cap in ipairs(rules_of(account).caps) do longest = math.max(longest, cap[2]) end

  local times = { time }
  for _, earlier in ipairs(exposures(user_key, account)) do
    if context.now - earlier < longest then times[#times + 1] = earlier end
  end
  if #times > 1 then table.sort(times) end
  write_field(user_key, account[Account.NUMBER], cmsgpack.pack(times))
  local lifetime_ms = milliseconds(longest)
  enqueue({ 'PEXPIRE', user_key, lifetime_ms, 'GT' })
  enqueue({ 'PEXPIRE', user_key, lifetime_ms, 'NX' })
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
