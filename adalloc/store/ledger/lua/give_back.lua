#!lua flags=allow-oom
-- uses: amount shard writes hours accounts caps charges holds
-- Undo charges whose answers were never sent. One that has not arrived yet is barred instead.

local function undo(charge, answer, advertiser)
  local head, winner = read_answer(answer), winner_of(answer)
  if not winner then return end
  if head[Answer.HOLD] == 1 then
    local hold = open_hold(head[Answer.ATTEMPT])
    return hold and release_hold(head[Answer.ATTEMPT], hold, charge.user_key)
  end
  local time = head[Answer.TIME]
  local value, cost = amount_at(winner, Candidate.VALUE), amount_at(winner, Candidate.COST)
  local stakes = stakes_of(winner[Candidate.NUMBER], head[Answer.DAY], cost, advertiser)
  for place, stake in ipairs(stakes) do
    give_room_back(stake.account, stake.amount, stake.day)
    local units, nanos = stake.amount[1], stake.amount[2]
    book(stake.account, place == 1 and time, -1, -units, -nanos, -value[1], -value[2])
    remove_exposure(charge.user_key, stake.account, time)
  end
end

local function anyone_has_it(attempts)
  for _, may_have_it in pairs(attempts) do
    if may_have_it then return true end
  end
  return false
end

for place = 2, #ARGV do
  local charge = read_charge(ARGV[place])
  local answer, attempts, made_in, advertiser = read_record(charge.record_key)
  attempts[charge[Offer.ATTEMPT]] = false
  -- A retry that got the same answer keeps the charge standing.
  if answer and not anyone_has_it(attempts) then
    undo(charge, answer, advertiser)
    answer = false
  end
  local record = cmsgpack.pack(answer, attempts, made_in, advertiser)
  write_string(charge.record_key, record, milliseconds(context.retry_seconds))
end
save_accounts()
return commit()
