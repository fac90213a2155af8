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

local function ask_for_budget(account, wanted)
  if context.shards == 1 then return end
  account.wanted = wanted
  mark_changed(account)
  redis.call('SADD', SHORT, account.number)
end

local function commit(charge, account, candidate)
  local cost = candidate.cost
  account.day_committed = account.day_committed + cost
  add_exposure(charge.user_key, account, context.now)
  if charge.hold == 1 then
    local lapses = context.now + context.hold_seconds
    account.held = account.held + cost
    mark_changed(account)
    redis.call('ZADD', LAPSES, lapses, charge.attempt)
    redis.call('HSET', HOLDS, charge.attempt, cmsgpack.pack({
      number = account.number, value = candidate.value, cost = cost, time = context.now,
      day = account.day, lapses = lapses, user = charge.user_key and charge.user_key:sub(-16) or '',
    }))
  else
    book(account, context.now, 1, cost, candidate.value)
  end
  if context.shards > 1 then
    local left = least(room(account), room_today(account))
    if roughly(left) < LOW_WATER * roughly(cost) then ask_for_budget(account, account.wanted) end
  end
end

local function answer_of(charge, reason, day, winner)
  return struct.pack(
    ANSWER, reason, charge.attempt, charge.fingerprint, context.now, day, charge.hold) .. winner
end

local function choose(charge)
  for at = CHARGE_SIZE + 1, #charge.packed, CANDIDATE_SIZE do
    local candidate = read_candidate(charge.packed, at)
    if not taken[candidate.number] then
      local account = open_account(candidate.number)
      if charge.is_stale and account and account.terms.house then return STALE end
      local refused = refusal(account, candidate, charge.user_key)
      if not refused then
        commit(charge, account, candidate)
        taken[account.number] = context.distinct
        local winner = charge.packed:sub(at, at + CANDIDATE_SIZE - 1)
        return answer_of(charge, HAS_WINNER, account.day, winner)
      end
      if refused == BUDGET_SPENT or refused == DAILY_BUDGET_SPENT then
        ask_for_budget(account, candidate.cost)
      end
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
      taken[read_candidate(answer, ANSWER_SIZE + 1).number] = true
    end
  end
end
for place, charge in ipairs(charges) do replies[place] = decide(charge) end
redis.call('HINCRBY', META, 'decisions', #charges)
replies[#replies + 1] = save_accounts()
return replies
