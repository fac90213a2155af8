#!lua flags=allow-oom
-- uses: amount shard writes hours accounts caps charges holds
-- Undo charges whose answers were never sent. One that has not arrived yet is barred instead.

local function undo(charge, answer)
  local head, winner = read_answer(answer), winner_of(answer)
  if not winner then return end
  if head[Answer.HOLD] == 1 then
    local hold = open_hold(head[Answer.ATTEMPT])
    return hold and release_hold(head[Answer.ATTEMPT], hold, charge.user_key)
  end
  local account, time = open_account(winner[Candidate.NUMBER]), head[Answer.TIME]
  local value, cost = amount_at(winner, Candidate.VALUE), amount_at(winner, Candidate.COST)
  give_room_back(account, cost, head[Answer.DAY])
  book(account, time, -1, -cost[1], -cost[2], -value[1], -value[2])
  remove_exposure(charge.user_key, account, time)
end

local function anyone_has_it(attempts)
  for _, may_have_it in pairs(attempts) do
    if may_have_it then return true end
  end
  return false
end

for place = 2, #ARGV do
  local charge = read_charge(ARGV[place])
  local answer, attempts, made_in = read_record(charge.record_key)
  attempts[charge[Offer.ATTEMPT]] = false
  -- A retry that got the same answer keeps the charge standing.
  if answer and not anyone_has_it(attempts) then
    undo(charge, answer)
    answer = false
  end
  local record = cmsgpack.pack(answer, attempts, made_in)
  write_string(charge.record_key, record, milliseconds(context.retry_seconds))
end
save_accounts()
return commit()
