#!lua flags=no-writes
-- uses: shard
-- The accounts of the campaigns that are named, or of all, packed end to end.

if #ARGV == 1 then return table.concat(redis.call('HVALS', ACCOUNTS)) end
local accounts = {}
for place = 2, #ARGV do
  accounts[place - 1] = redis.call('HGET', ACCOUNTS, ARGV[place]) or ''
end
return table.concat(accounts)
