#!lua
-- uses: shard
-- What has changed since the caller last looked. It writes nothing, but is declared as if it did,
-- so that it fails on a replica, a full store or a full disk just as a charge would.

local since = tonumber(ARGV[2])
local counters = redis.call('HMGET', META, 'sequence', 'decisions', 'prices', 'curve')
local accounts = {}
for place, number in ipairs(redis.call('ZRANGEBYSCORE', CHANGED, since + 1, '+inf')) do
  accounts[place] = redis.call('HGET', ACCOUNTS, number)
end
return {
  shard.version,
  shard.revision,
  tonumber(counters[1]) or 0,
  tonumber(counters[2]) or 0,
  tonumber(counters[3]) or 0,
  tonumber(counters[4]) or 0,
  redis.call('ZCOUNT', LAPSES, '-inf', context.now),
  redis.call('SCARD', SHORT),
  table.concat(accounts),
}
