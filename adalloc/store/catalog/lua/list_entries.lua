#!lua flags=no-writes
-- uses: shard
-- The catalog's version and the shard's epoch. Then, for each entry that was edited after the version
-- given: its number, the version of that edit, and its size.

local catalog, edits = next_key(), next_key()
local reply = { shard.version, shard.epoch }
local edited = redis.call('ZRANGEBYSCORE', edits, ARGV[2] + 1, '+inf', 'WITHSCORES')
for at = 1, #edited, 2 do
  reply[#reply + 1] = { edited[at] + 0, edited[at + 1] + 0, redis.call('HSTRLEN', catalog, edited[at]) }
end
return reply
