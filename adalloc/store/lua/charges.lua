-- Reading charges and their records, and the checks that a candidate has to pass.

-- An offer's cells, and by name the rest of what a charge needs.
local function read_charge(packed)
  local charge = {
    packed = packed, record_key = next_key(), user_key = false, candidates_end = 0,
    struct.unpack(Offer.FORMAT, packed),
  }
  charge.candidates_end = Offer.SIZE + charge[Offer.CANDIDATES] * Candidate.SIZE
  if charge[Offer.HAS_USER] == 1 then charge.user_key = next_key() end
  return charge
end

local function read_candidate(packed, at)
  return { struct.unpack(Candidate.FORMAT, packed, at) }
end

local function read_answer(answer)
  return { struct.unpack(Answer.FORMAT, answer) }
end

local function winner_of(answer)
  return #answer > Answer.SIZE and read_candidate(answer, Answer.SIZE + 1)
end

local function why_closed(account)
  local terms = terms_of(account)
  if terms.status == 'paused' then return Verdict.PAUSED end
  if terms.status == 'on' and context.now < terms.starts then return Verdict.NOT_STARTED end
  if terms.status == 'on' and context.now >= terms.ends then return Verdict.ENDED end
  return Verdict.UNKNOWN_CAMPAIGN -- deleted, or in a time zone that the caller has yet to hear of
end

-- Units and nanos are subtracted apart, so a result near zero is exact, and every sign is right.
local function exceeds(account, limit, units, nanos)
  return (account[limit] - units) * NANOS + (account[limit + 1] - nanos) < 0
end

local function verdict_of(account, units, nanos, brake, day_brake, user_key)
  if not account then return Verdict.UNKNOWN_CAMPAIGN end
  if context.now < account[Account.OPEN_FROM] or context.now >= account[Account.OPEN_UNTIL] then
    return why_closed(account)
  end

  local used_units = account[Account.SPENT] + account[Account.HELD]
  local used_nanos = account[Account.SPENT_NANOS] + account[Account.HELD_NANOS]
  local day_units, day_nanos = account[Account.DAY_COMMITTED], account[Account.DAY_COMMITTED_NANOS]
  if exceeds(account, Account.SLICE, used_units + units, used_nanos + nanos) then
    return Verdict.BUDGET_SPENT
  end
  if exceeds(account, Account.DAY_SLICE, day_units + units, day_nanos + nanos) then
    return Verdict.DAILY_BUDGET_SPENT
  end
  if used_units * NANOS + used_nanos > brake or day_units * NANOS + day_nanos > day_brake then
    return Verdict.AHEAD_OF_PLAN
  end

  if account[Account.CAPS] == 0 then return Verdict.ELIGIBLE end
  if not user_key then return context.allow_anonymous and Verdict.ELIGIBLE or Verdict.NO_USER_ID end
  return is_capped(user_key, account) and Verdict.FREQUENCY_CAPPED or Verdict.ELIGIBLE
end

-- A campaign's advertiser, if any, and the candidate's cell that it would pay. An advertiser pays
-- money: the cost, or the value where its campaign counts impressions.
local function advertiser_of(account)
  if account[Account.ADVERTISER] == 0 then return nil end
  local bill = account[Account.COUNTS_IMPRESSIONS] == 1 and Candidate.VALUE or Candidate.COST
  return open_account(account[Account.ADVERTISER] - 1), bill
end

-- The verdict, the last account that was asked, and the candidate's cell that it would pay.
local function verdict_on(candidate, account, user_key)
  local verdict = verdict_of(
    account, candidate[Candidate.COST], candidate[Candidate.COST_NANOS],
    candidate[Candidate.BRAKE], candidate[Candidate.DAY_BRAKE], user_key)
  if verdict ~= Verdict.ELIGIBLE or account[Account.ADVERTISER] == 0 then
    return verdict, account, Candidate.COST
  end
  local advertiser, bill = advertiser_of(account)
  local units, nanos = candidate[bill], candidate[bill + 1]
  return verdict_of(advertiser, units, nanos, math.huge, math.huge, user_key), advertiser, bill
end

-- A decision's record is its answer, its attempts, the sequence that it was made in, and the
-- advertiser's stake or false. An attempt is true while its caller may have got the answer, and
-- false once it has been given back.
local function read_record(key)
  local packed = read_string(key)
  if not packed then return false, {}, 0, false end
  local answer, attempts, made_in, stake = cmsgpack.unpack(packed)
  local time = answer and read_answer(answer)[Answer.TIME]
  if time and context.now - time >= context.retry_seconds then return false, {}, 0, false end
  return answer, attempts, made_in or 0, stake or false
end
