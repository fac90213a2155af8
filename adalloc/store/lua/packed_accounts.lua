-- The accounts of these numbers from place `from` on, end to end. Unknown ones are left out.

local function packed_accounts(numbers, from)
  local accounts = {}
  for first = from, #numbers, Limit.ARGUMENTS do
    local last = math.min(first + Limit.ARGUMENTS - 1, #numbers)
    for _, packed in ipairs(redis.call('HMGET', ACCOUNTS, unpack(numbers, first, last))) do
      accounts[#accounts + 1] = packed or ''
    end
  end
  return table.concat(accounts)
end
