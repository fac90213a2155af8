-- The accounts of these numbers from place `from` on, end to end. Unknown ones are left out.

local function packed_accounts(numbers, from)
  local accounts, page = {}, 1000 -- `unpack` fails at 8,000
  for first = from, #numbers, page do
    local last = math.min(first + page - 1, #numbers)
    for _, packed in ipairs(redis.call('HMGET', ACCOUNTS, unpack(numbers, first, last))) do
      accounts[#accounts + 1] = packed or ''
    end
  end
  return table.concat(accounts)
end
