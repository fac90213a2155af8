#!lua
-- uses: shard packed_accounts
-- What has changed since the caller last looked. It is declared as a write, so that it fails on a
-- replica, a full store or a full disk just as a charge would.

local since = tonumber(ARGV[2])
local counters = redis.call('HMGET', META, 'prices', 'curve', 'extending')
local update = {}
update[Update.CATALOG_VERSION], update[Update.REVISION] = shard.version, shard.revision
update[Update.SEQUENCE], update[Update.IS_EDITING] = shard.sequence, shard.editing and 1 or 0
update[Update.DECISIONS] = shard.decisions
update[Update.PRICES_VERSION] = tonumber(counters[1]) or 0
update[Update.CURVE_VERSION] = tonumber(counters[2]) or 0
update[Update.EPOCH], update[Update.IS_EXTENDING] = shard.epoch, counters[3] and 1 or 0
update[Update.HOLDS_DUE] = redis.call('ZCOUNT', LAPSES, '-inf', context.now)
update[Update.SLICES_SHORT] = redis.call('SCARD', SHORT)
update[Update.ACCOUNTS] = packed_accounts(redis.call('ZRANGEBYSCORE', CHANGED, since + 1, '+inf'), 1)
-- Gives WAIT something to wait for, so that a replica which has stopped shows.
if context.replicas > 0 then redis.call('HINCRBY', META, 'pulse', 1) end
return update
