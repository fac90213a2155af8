#!lua
-- uses: shard
-- Put a question in line for the pricing job. Returns 0 where too many are waiting.

local questions, forecast = next_key(), next_key()
local id, packed, most, seconds = ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5]
if redis.call('EXISTS', forecast) == 1 then return 1 end
if redis.call('LLEN', questions) >= most then return 0 end
redis.call('SET', forecast, packed, 'EX', seconds)
redis.call('RPUSH', questions, id)
redis.call('EXPIRE', questions, seconds)
return 1
