#!lua
-- uses: amount shard accounts caps charges
-- Decide a run of impressions: each goes to its first candidate that passes every check.

local MORE, CONFLICT, STALE, GIVEN_BACK = 'm', 'c', 's', 'g'
local HAS_WINNER = 0
local MAX_ATTEMPTS = 16
-- On several shards, a slice asks for more while it still has room for this many such costs.
local LOW_WATER = 4

if shard.version < context.version then return redis.error_reply('LEDGER behind') end
local taken = {}

local function add_hold(charge, account, value, cost)
  local lapses = context.now + context.hold_seconds
  account.held = account.held + cost
  mark_changed(account)
  redis.call('ZADD', LAPSES, lapses, charge.attempt)
  redis.call('HSET', HOLDS, charge.attempt, cmsgpack.pack({
    number = account[NUMBER], value = value, cost = cost, time = context.now, day = account[DAY],
    lapses = lapses, user = charge.user_key and charge.user_key:sub(-16) or '',
  }))
end

local function commit(charge, account, at)
  local _, value_units, value_nanos, units, nanos = struct.unpack(CANDIDATE, charge.packed, at)
  add_to(account, DAY_COMMITTED, units, nanos)
  add_exposure(charge.user_key, account, context.now)
  if charge.hold == 1 then
    add_hold(charge, account, amount(value_units, value_nanos), amount(units, nanos))
  else
    book(account, context.now, 1, units, nanos, value_units, value_nanos)
  end
  if context.shards > 1 then
    local left = room(account)
    if left[1] * NANOS + left[2] < LOW_WATER * (units * NANOS + nanos) then
      ask_for_budget(account, account.wanted)
    end
  end
end

local function answer_of(charge, reason, day, winner)
  return struct.pack(
    ANSWER, reason, charge.attempt, charge.fingerprint, context.now, day, charge.hold) .. winner
end

local function choose(charge)
  for at = CHARGE_SIZE + 1, #charge.packed, CANDIDATE_SIZE do
    local account, refused = check_candidate(charge, at)
    if not refused and not taken[account[NUMBER]] then
      if charge.is_stale and terms_of(account).house then return STALE end
      commit(charge, account, at)
      if context.distinct then taken[account[NUMBER]] = true end
      local winner = charge.packed:sub(at, at + CANDIDATE_SIZE - 1)
      return answer_of(charge, HAS_WINNER, account[DAY], winner)
    end
    if context.shards > 1 and (refused == BUDGET_SPENT or refused == DAILY_BUDGET_SPENT) then
      ask_for_budget(account, amount(select(4, struct.unpack(CANDIDATE, charge.packed, at))))
    end
  end
  if charge.has_more then return MORE end
  return charge.is_stale and STALE or answer_of(charge, charge.fallback, 0, '')
end

local function repeat_answer(charge, answer, attempts)
  if select(3, struct.unpack(ANSWER, answer)) ~= charge.fingerprint then return CONFLICT end
  local count = 0
  for _ in pairs(attempts) do count = count + 1 end
  -- Past the limit the charge simply stays: no caller can give back an attempt named 'many'.
  attempts[count < MAX_ATTEMPTS and charge.attempt or 'many'] = true
  redis.call('SET', charge.record_key, cmsgpack.pack(answer, attempts), 'KEEPTTL')
  return answer
end

local function decide(charge)
  local answer, attempts = read_record(charge.record_key)
  if attempts[charge.attempt] == false then return GIVEN_BACK end
  if answer then return repeat_answer(charge, answer, attempts) end
  answer = choose(charge)
  if #answer >= ANSWER_SIZE then
    attempts[charge.attempt] = true
    local record = cmsgpack.pack(answer, attempts)
    redis.call('SET', charge.record_key, record, 'PX', milliseconds(context.retry_seconds))
  end
  return answer
end

local charges, replies = {}, {}
for place = 2, #ARGV do charges[place - 1] = read_charge(ARGV[place]) end
if context.distinct then
  -- Slots that were decided before keep their campaigns, wherever they stand on the page.
  for _, charge in ipairs(charges) do
    local answer = read_record(charge.record_key)
    if answer and #answer > ANSWER_SIZE then
      taken[struct.unpack(CANDIDATE, answer, ANSWER_SIZE + 1)] = true
    end
  end
end
for place, charge in ipairs(charges) do replies[place] = decide(charge) end
redis.call('HINCRBY', META, 'decisions', #charges)
replies[#replies + 1] = save_accounts()
return replies
