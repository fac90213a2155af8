#!lua flags=allow-oom
-- uses: shard
-- Put a forecast's answer in place of its question. Even a full store must take word of a failure.

local questions, answered, forecast = next_key(), next_key(), next_key()
local id, packed, seconds = ARGV[2], ARGV[3], ARGV[4]
redis.call('SET', forecast, packed, 'EX', seconds)
redis.call('LREM', questions, 0, id)
redis.call('LREM', answered, 0, id)
return redis.call('RPUSH', answered, id)
