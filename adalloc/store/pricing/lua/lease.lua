#!lua
-- uses: shard
-- The pricing job's lease, and publishing under it. Returns 0 to anyone but the holder.

local lease, prices = next_key(), next_key()
local action, holder = ARGV[2], ARGV[3]
local current = redis.call('GET', lease)
if current ~= holder and not (action == 'take' and not current) then return 0 end

if action == 'release' then return redis.call('DEL', lease) end
if action == 'publish' then
  redis.call('SET', prices, ARGV[5])
  redis.call('HSET', META, 'prices', ARGV[4])
  return 1
end
redis.call('SET', lease, holder, 'PX', ARGV[4])
return 1
