#!lua flags=allow-oom
-- uses: amount shard writes quarters accounts caps charges holds
-- Undo charges whose answers were never sent. One that has not arrived yet is barred instead.

local function undo(charge, answer, advertiser)
  local head, winner = read_answer(answer), winner_of(answer)
  if not winner then return end
  local id, booked, time = head[Answer.ATTEMPT], head[Answer.BOOKED], head[Answer.TIME]
  if booked == Booked.HELD then
    local hold = open_hold(id)
    return hold and release_hold(id, hold, charge.user_key)
  end
  local value, cost = amount_at(winner, Candidate.VALUE), amount_at(winner, Candidate.COST)
  local stakes = stakes_of(winner[Candidate.NUMBER], head[Answer.DAY], cost, advertiser)
  local campaign, creative = stakes[1].account, answer:sub(Answer.SIZE + Candidate.SIZE + 1)
  if booked == Booked.SHOWN then
    take_off_open_holds(id)
    campaign[Account.CLICKABLE], value = campaign[Account.CLICKABLE] - 1, ZERO
  end
  for _, stake in ipairs(stakes) do
    local paid = booked == Booked.SHOWN and ZERO or stake.amount
    local line = stake.account == campaign and line_of(campaign, time, advertiser and advertiser[1], creative)
    give_room_back(stake.account, paid, stake.day)
    book(stake.account, line, -1, 0, -paid[1], -paid[2], -value[1], -value[2])
    remove_exposure(charge.user_key, stake.account, time)
  end
end

local function anyone_has_it(attempts)
  for _, may_have_it in pairs(attempts) do
    if may_have_it then return true end
  end
  return false
end

local found = {}
for place = 2, #ARGV do
  local charge = read_charge(ARGV[place])
  local answer, attempts, made_in, advertiser = read_record(charge.record_key)
  attempts[charge[Offer.ATTEMPT]] = false
  found[place - 1] = { answer or '', anyone_has_it(attempts) and 1 or 0 }
  -- A retry that got the same answer keeps the charge standing.
  if answer and not anyone_has_it(attempts) then
    undo(charge, answer, advertiser)
    answer = false
  end
  local record = cmsgpack.pack(answer, attempts, made_in, advertiser)
  write_string(charge.record_key, record, milliseconds(context.retry_seconds))
end
save_accounts()
return commit(found)
