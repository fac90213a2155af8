#!lua flags=no-writes
-- uses: shard
-- The catalog's version and the shard's epoch, then the entries that were edited after the version given.

local catalog, edits = next_key(), next_key()
local reply = { shard.version, shard.epoch }
for _, number in ipairs(redis.call('ZRANGEBYSCORE', edits, ARGV[2] + 1, '+inf')) do
  reply[#reply + 1] = redis.call('HGET', catalog, number)
end
return reply
