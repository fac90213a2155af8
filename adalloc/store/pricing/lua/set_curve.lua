#!lua
-- uses: shard
-- Replace the traffic curve, or remove it, and let the workers know.

local curve = next_key()
if (redis.call('GET', curve) or '') == ARGV[2] then return 0 end
redis.call('SET', curve, ARGV[2])
return redis.call('HINCRBY', META, 'curve', 1)
