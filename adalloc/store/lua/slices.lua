#!lua
-- uses: amount shard accounts
-- One step of moving budget between shards; `slices.py` has the whole. Each step is safe to repeat,
-- and does nothing to an account that a later round or an edit has claimed since.

local step = cmsgpack.unpack(ARGV[2])
if shard.version ~= step.version then return '' end

local function lower(slice, target)
  return least(slice, as_amount(target))
end

local function raise(slice, target)
  return slice < as_amount(target) and target or slice
end

for _, move in ipairs(step.moves) do
  local account = open_account(move.number)
  if step.action == 'claim' then account[FENCE] = step.fence end
  if account[FENCE] == step.fence then
    local change = step.action == 'lower' and lower or raise
    if move.slice then account.slice = change(account.slice, move.slice) end
    if move.day == account[DAY] then account.day_slice = change(account.day_slice, move.day_slice) end
    if step.action == 'raise' then
      account.wanted, account[FENCE] = ZERO, 0
      redis.call('SREM', SHORT, account[NUMBER])
    end
    mark_changed(account)
  end
end
return save_accounts()
