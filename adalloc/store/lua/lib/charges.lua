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

-- The numbers are those of `core/verdict.py`.
local UNKNOWN_CAMPAIGN, PAUSED, NOT_STARTED, ENDED, NO_USER_ID = 1, 4, 5, 6, 7
local BUDGET_SPENT, DAILY_BUDGET_SPENT, AHEAD_OF_PLAN, FREQUENCY_CAPPED = 8, 9, 10, 11

local function why_closed(account)
  local terms = terms_of(account)
  if terms.status == 'paused' then return PAUSED end
  if terms.status == 'on' and context.now < terms.starts then return NOT_STARTED end
  if terms.status == 'on' and context.now >= terms.ends then return ENDED end
  return UNKNOWN_CAMPAIGN -- deleted, or in a time zone that the caller has yet to hear of
end

-- The candidate's account, and why it may not take the impression, if it may not.
local function check_candidate(charge, at)
  local number, _, _, units, nanos, brake, day_brake = struct.unpack(CANDIDATE, charge.packed, at)
  local a = open_account(number)
  if not a then return a, UNKNOWN_CAMPAIGN end
  if context.now < a[OPEN_FROM] or context.now >= a[OPEN_UNTIL] then return a, why_closed(a) end

  -- Units and nanos are subtracted apart, so a result near zero is exact, and every sign is right.
  local used_units, used_nanos = a[SPENT] + a[HELD], a[SPENT + 1] + a[HELD + 1]
  local day_units, day_nanos = a[DAY_COMMITTED], a[DAY_COMMITTED + 1]
  if (a[SLICE] - used_units - units) * NANOS + (a[SLICE + 1] - used_nanos - nanos) < 0 then
    return a, BUDGET_SPENT
  end
  if (a[DAY_SLICE] - day_units - units) * NANOS + (a[DAY_SLICE + 1] - day_nanos - nanos) < 0 then
    return a, DAILY_BUDGET_SPENT
  end
  if used_units * NANOS + used_nanos > brake or day_units * NANOS + day_nanos > day_brake then
    return a, AHEAD_OF_PLAN
  end

  if a[CAPPED] == 0 then return a end
  if not charge.user_key then return a, not context.allow_anonymous and NO_USER_ID end
  return a, is_capped(charge.user_key, a) and FREQUENCY_CAPPED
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
