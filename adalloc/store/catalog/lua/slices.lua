#!lua
-- uses: amount shard writes quarters accounts
-- One step of moving budget between shards; `slices.py` has the whole. Each step is safe to repeat,
-- and does nothing to an account that a later round or an edit has claimed since.

local step = cmsgpack.unpack(ARGV[2])
if shard.version ~= step.version or shard.editing then return '' end

local function move_slice(account, at, target)
  local is_lower = as_amount(target) < amount_at(account, at)
  if is_lower == (step.action == 'lower') then set_amount(account, at, target) end
end

for _, move in ipairs(step.moves) do
  local account = open_account(move.number)
  if account and step.action == 'claim' then account[Account.FENCE] = step.fence end
  if account and account[Account.FENCE] == step.fence then
    if move.slice then move_slice(account, Account.SLICE, move.slice) end
    if move.day == account[Account.DAY] then
      move_slice(account, Account.DAY_SLICE, move.day_slice)
    end
    if step.action == 'raise' then
      account[Account.FENCE] = 0
      set_amount(account, Account.WANTED, ZERO)
      write('SREM', SHORT, account[Account.NUMBER])
    end
    mark_changed(account)
  end
end
return commit(save_accounts())
