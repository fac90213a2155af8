#!lua
-- Mark a shard as being of a newer format, which stops any older release from writing to it. Its
-- accounts get the cells that they lack, as zeros, and will look at their terms again.

local id, format = unpack(redis.call('HMGET', KEYS[1], 'id', 'format'))
if id ~= ARGV[1] or tonumber(format) >= tonumber(ARGV[2]) then return 0 end
local accounts = redis.call('HGETALL', KEYS[2])
for at = 1, #accounts, 2 do
  local account = { struct.unpack(Account.FORMAT, accounts[at + 1] .. ('\0'):rep(Account.SIZE)) }
  account[Account.OPEN_UNTIL] = 0
  redis.call('HSET', KEYS[2], accounts[at], struct.pack(Account.FORMAT, unpack(account, 1, Account.CELLS)))
end
return redis.call('HSET', KEYS[1], 'format', ARGV[2])
