#!lua
-- uses: amount shard writes quarters accounts caps holds charges
-- Decide a run of impressions: each goes to its first candidate that passes every check. A reply is
-- an answer, or a number that says why there is none.

local MAX_ATTEMPTS = 16
-- On several shards, a slice asks for more while it still has room for this many such costs.
local LOW_WATER = 4

local taken -- on the page in hand

local function ask_for_budget(account, wanted)
  set_amount(account, Account.WANTED, wanted)
  mark_changed(account)
  write('SADD', SHORT, account[Account.NUMBER])
end

-- If only the one that refused were moved here, a small budget and its advertiser's would seldom meet.
local function ask_for_both_budgets(account, candidate)
  ask_for_budget(account, amount_at(candidate, Candidate.COST))
  local advertiser, bill = advertiser_of(account)
  if advertiser then ask_for_budget(advertiser, amount_at(candidate, bill)) end
end

-- `bill` is the candidate's cell that the account pays.
local function pay(charge, account, candidate, bill, booked, estimates, line)
  local units, nanos = candidate[bill], candidate[bill + 1]
  add_exposure(charge.user_key, account, context.now)
  if booked == Booked.HELD then
    add_to(account, Account.HELD, units, nanos)
    mark_changed(account)
  else
    account[Account.ENDED], account[Account.BILLED] = account[Account.ENDED] + 1, account[Account.BILLED] + 1
    if booked == Booked.SHOWN then return book(account, line, 1, 0, 0, 0, 0, 0) end
    book(account, line, 1, 0, units, nanos, candidate[Candidate.VALUE], candidate[Candidate.VALUE_NANOS])
  end
  add_to(account, Account.DAY_COMMITTED, units, nanos)
  if estimates then
    add_to(account, Account.ESTIMATED, units, nanos)
    add_to(account, Account.DAY_ESTIMATED, units, nanos)
  end
  if context.shards > 1 then
    local left = room(account)
    if left[1] * NANOS + left[2] < LOW_WATER * (units * NANOS + nanos) then
      ask_for_budget(account, amount_at(account, Account.WANTED))
    end
  end
end

-- Keeps an ad of which more may be heard, with the terms that it is served under.
local hold = { charged = ZERO, unbilled = ZERO } -- reused, since making tables is most of what a script costs
local function add_hold(charge, account, candidate, booked, billing, creative, cpc, stake)
  hold.number, hold.advertiser, hold.opened_in = account[Account.NUMBER], stake, shard.sequence + 1
  hold.value, hold.cost = amount_at(candidate, Candidate.VALUE), amount_at(candidate, Candidate.COST)
  hold.time, hold.day, hold.lapses = context.now, steady_day(account), context.now + context.hold_seconds
  hold.user = charge.user_key and charge.user_key:sub(-16) or ''
  hold.state = booked == Booked.SHOWN and HoldState.SETTLED
  hold.billing, hold.counts_impressions = billing, account[Account.COUNTS_IMPRESSIONS] == 1
  hold.creative, hold.cpc = creative, cpc
  write('ZADD', LAPSES, hold.lapses, charge[Offer.ATTEMPT])
  write_field(HOLDS, charge[Offer.ATTEMPT], pack_hold(hold))
end

-- A win without a hold is shown at once. `end_holds.lua` has the rest of an ad's life.
-- Returns how it was booked, and the advertiser's stake or false.
local function take(charge, account, candidate, advertiser, bill, creative, cpc)
  local booked = charge[Offer.HOLD] == 1 and Booked.HELD or cpc and Booked.SHOWN or Booked.PAID
  local billing = cpc and Billing.CLICK
    or booked == Booked.HELD and rules_of(account).by_event and Billing.EVENT or Billing.IMPRESSION
  local estimates, stake = billing ~= Billing.IMPRESSION, false
  local line = booked ~= Booked.HELD
    and line_of(account, context.now, advertiser and advertiser[Account.NUMBER], creative)
  pay(charge, account, candidate, Candidate.COST, booked, estimates, line)
  if advertiser then
    pay(charge, advertiser, candidate, bill, booked, estimates, false)
    stake = { advertiser[Account.NUMBER], steady_day(advertiser), amount_at(candidate, bill) }
  end
  if booked == Booked.SHOWN then account[Account.CLICKABLE] = account[Account.CLICKABLE] + 1 end
  if booked ~= Booked.PAID then add_hold(charge, account, candidate, booked, billing, creative, cpc, stake) end
  return booked, stake
end

-- The creative and the cpc of the candidate that starts at that byte.
local function showing_of(charge, at)
  if #charge.packed == charge.candidates_end then return false, false end
  local offset, creative, cpc = charge.candidates_end, false, false
  for _ = Offer.SIZE + 1, at, Candidate.SIZE do
    offset, creative, cpc = cmsgpack.unpack_limit(charge.packed, 2, offset)
  end
  return creative, cpc
end

-- On a page, a campaign counts its own slots, and takes its categories for its advertiser.
local function owner_of(account)
  return account[Account.ADVERTISER] > 0 and account[Account.ADVERTISER] - 1 or account[Account.NUMBER]
end

local function put_on_page(account)
  taken[account[Account.NUMBER]] = (taken[account[Account.NUMBER]] or 0) + 1
  for _, category in ipairs(rules_of(account).categories or {}) do
    taken[category:lower()] = owner_of(account)
  end
end

local function fits_page(account)
  if (taken[account[Account.NUMBER]] or 0) >= (rules_of(account).per_page or 1) then return false end
  for _, category in ipairs(rules_of(account).categories or {}) do
    local owner = taken[category:lower()] -- older releases stored labels as they were typed
    if owner and owner ~= owner_of(account) then return false end
  end
  return true
end

local head = {} -- reused too
local function answer_of(charge, outcome, day, booked, winner)
  head[Answer.OUTCOME], head[Answer.TIME], head[Answer.DAY] = outcome, context.now, day
  head[Answer.ATTEMPT], head[Answer.BOOKED] = charge[Offer.ATTEMPT], booked
  head[Answer.FINGERPRINT] = charge[Offer.FINGERPRINT]
  return struct.pack(Answer.FORMAT, unpack(head, 1, Answer.CELLS)) .. winner
end

-- Only the worker can tell whether a paid campaign goes first, whether a schedule is open, and what
-- a bid costs in a budget's new unit.
local function needs_fresh_copy(terms)
  return terms.house or terms.has_schedule or terms.has_new_unit
end

local function choose(charge)
  local is_stale = charge[Offer.REVISION] < shard.revision
  local is_on_page = charge[Offer.ON_PAGE] ~= OnPage.NO
  for at = Offer.SIZE + 1, charge.candidates_end, Candidate.SIZE do
    local candidate = read_candidate(charge.packed, at)
    local account = open_account(candidate[Candidate.NUMBER])
    local verdict, asked, bill = verdict_on(candidate, account, charge.user_key)
    if verdict == Verdict.ELIGIBLE and (not is_on_page or fits_page(account)) then
      if is_stale and needs_fresh_copy(terms_of(account)) then return Undecided.STALE end
      local creative, cpc = showing_of(charge, at)
      local booked, stake = take(charge, account, candidate, asked ~= account and asked, bill, creative, cpc)
      if is_on_page then put_on_page(account) end
      local winner = charge.packed:sub(at, at + Candidate.SIZE - 1) .. (creative or '')
      return answer_of(charge, Outcome.HAS_WINNER, steady_day(account), booked, winner), stake
    end
    local lacks_room = verdict == Verdict.BUDGET_SPENT or verdict == Verdict.DAILY_BUDGET_SPENT
    if lacks_room and context.shards > 1 then ask_for_both_budgets(account, candidate) end
  end
  if charge[Offer.HAS_MORE] == 1 then return Undecided.NEEDS_MORE end
  return is_stale and Undecided.STALE or answer_of(charge, charge[Offer.FALLBACK], 0, Booked.PAID, '')
end

local function repeat_answer(charge, answer, attempts, ...)
  if read_answer(answer)[Answer.FINGERPRINT] ~= charge[Offer.FINGERPRINT] then
    return Undecided.CONFLICT
  end
  local count = 0
  for _ in pairs(attempts) do count = count + 1 end
  -- Past the limit the charge simply stays: no caller can give back an attempt named 'many'.
  attempts[count < MAX_ATTEMPTS and charge[Offer.ATTEMPT] or 'many'] = true
  write_string(charge.record_key, cmsgpack.pack(answer, attempts, ...))
  return answer
end

local function decide(charge)
  local answer, attempts, made_in, earlier_stake = read_record(charge.record_key)
  if attempts[charge[Offer.ATTEMPT]] == false then return Undecided.GIVEN_BACK end
  if answer then return repeat_answer(charge, answer, attempts, made_in, earlier_stake) end
  local reply, stake = choose(charge)
  if type(reply) == 'string' then
    attempts[charge[Offer.ATTEMPT]] = true
    made_in = #reply > Answer.SIZE and shard.sequence + 1 or 0 -- without a winner, any backup may have it
    local record = cmsgpack.pack(reply, attempts, made_in, stake or false)
    write_string(charge.record_key, record, milliseconds(context.retry_seconds))
  end
  return reply
end

-- Nearly every charge goes to its first candidate, so those accounts are fetched together.
local function read_charges()
  local charges, record_keys, favourites = {}, {}, {}
  for place = 1, #ARGV - 1 do
    local charge = read_charge(ARGV[place + 1])
    charges[place], record_keys[place] = charge, charge.record_key
    if charge[Offer.CANDIDATES] > 0 then
      favourites[#favourites + 1] = struct.unpack('<d', charge.packed, Offer.SIZE + 1)
    end
  end
  fetch_strings(record_keys)
  fetch_fields(ACCOUNTS, favourites)
  return charges
end

-- Slots that were decided before keep their campaigns, wherever they stand on the page.
local function begin_page(charges, place)
  taken = {}
  repeat
    local answer = read_record(charges[place].record_key)
    local winner = answer and winner_of(answer)
    if winner then put_on_page(open_account(winner[Candidate.NUMBER])) end
    place = place + 1
  until place > #charges or charges[place][Offer.ON_PAGE] ~= OnPage.LATER
end

return on_shard(function()
  if shard.version < context.version then return refusal('behind') end
  if shard.sequence < context.seen then return refusal('unchecked') end
  local charges, replies = read_charges(), {}
  for place = 1, #charges do
    local charge = charges[place]
    if charge[Offer.ON_PAGE] == OnPage.FIRST then begin_page(charges, place) end
    -- On a page, no slot chooses before an earlier one has.
    local must_wait = charge[Offer.ON_PAGE] == OnPage.LATER
      and (replies[place - 1] == Undecided.NEEDS_MORE or replies[place - 1] == Undecided.STALE)
    replies[place] = must_wait and replies[place - 1] or decide(charge)
  end
  replies[#replies + 1] = save_accounts('decisions', shard.decisions + #charges)
  return commit(replies)
end)
