#!lua flags=allow-oom
-- uses: amount shard accounts caps charges holds
-- Undo charges whose answers were never sent. One that has not arrived yet is barred instead.

local function undo(charge, answer)
  local _, id, _, time, day, held = struct.unpack(ANSWER, answer)
  if #answer == ANSWER_SIZE then return end
  if held == 1 then
    local hold = open_hold(id)
    return hold and release_hold(id, hold, charge.user_key)
  end
  local number, value_units, value_nanos, units, nanos =
    struct.unpack(CANDIDATE, answer, ANSWER_SIZE + 1)
  local account = open_account(number)
  give_room_back(account, amount(units, nanos), day)
  book(account, time, -1, -units, -nanos, -value_units, -value_nanos)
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
  local answer, attempts = read_record(charge.record_key)
  attempts[charge.attempt] = false
  -- A retry that got the same answer keeps the charge standing.
  if answer and not anyone_has_it(attempts) then
    undo(charge, answer)
    answer = false
  end
  local record = cmsgpack.pack(answer, attempts)
  redis.call('SET', charge.record_key, record, 'PX', milliseconds(context.retry_seconds))
end
return save_accounts()
