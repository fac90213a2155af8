-- The layouts of `charges.py`, and the checks that a candidate has to pass.

local CHARGE, CHARGE_SIZE = '<c16c8dBBBB', 36
local CANDIDATE, CANDIDATE_SIZE = '<ddddddd', 72 -- then its price and score, which only ride along
local ANSWER, ANSWER_SIZE = '<Bc16c8ddB', 42

local function read_charge(packed)
  local attempt, fingerprint, revision, has_user, hold, has_more, fallback =
    struct.unpack(CHARGE, packed)
  return {
    packed = packed, attempt = attempt, fingerprint = fingerprint,
    hold = hold, has_more = has_more == 1, fallback = fallback,
    is_stale = revision < shard.revision, -- ranked before an edit, or before money came back
    record_key = next_key(),
    user_key = has_user == 1 and next_key(),
  }
end

local function read_candidate(packed, at)
  local number, value_1, value_2, cost_1, cost_2, brake, day_brake =
    struct.unpack(CANDIDATE, packed, at)
  return {
    number = number, value = amount(value_1, value_2), cost = amount(cost_1, cost_2),
    brake = brake, day_brake = day_brake,
  }
end

-- The numbers are those of `core/verdict.py`.
local UNKNOWN_CAMPAIGN, PAUSED, NOT_STARTED, ENDED, NO_USER_ID = 1, 4, 5, 6, 7
local BUDGET_SPENT, DAILY_BUDGET_SPENT, AHEAD_OF_PLAN, FREQUENCY_CAPPED = 8, 9, 10, 11

local function refusal(account, candidate, user_key)
  if not account or account.terms.deleted then return UNKNOWN_CAMPAIGN end
  local terms = account.terms
  if terms.paused then return PAUSED end
  if context.now < terms.starts then return NOT_STARTED end
  if context.now >= terms.ends then return ENDED end
  local committed = account.spent + account.held
  if account.slice < committed + candidate.cost then return BUDGET_SPENT end
  if room_today(account) < candidate.cost then return DAILY_BUDGET_SPENT end
  if roughly(committed) > candidate.brake then return AHEAD_OF_PLAN end
  if roughly(account.day_committed) > candidate.day_brake then return AHEAD_OF_PLAN end
  if #terms.caps == 0 then return nil end
  if not user_key then return not context.allow_anonymous and NO_USER_ID or nil end
  return is_capped(user_key, account) and FREQUENCY_CAPPED or nil
end

-- A decision's record is {answer, attempts}. An attempt is true while its caller may have got the
-- answer, and false once it has been given back.
local function read_record(key)
  local packed = redis.call('GET', key)
  if not packed then return false, {} end
  local answer, attempts = cmsgpack.unpack(packed)
  local time = answer and select(4, struct.unpack(ANSWER, answer))
  if time and context.now - time >= context.retry_seconds then return false, {} end
  return answer, attempts
end
