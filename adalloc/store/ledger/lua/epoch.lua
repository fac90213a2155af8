#!lua flags=allow-oom
-- uses: shard
-- Begin a new epoch if the shard may have lost writes, and keep track of the workers that it awaits.

local baseline, workers, awaited = next_key(), next_key(), next_key()
local caller, time = cmsgpack.unpack(ARGV[2]), redis.call('TIME')
local now = tonumber(time[1]) + time[2] / 1e6
local info = redis.pcall('INFO', 'server') -- which an ACL may forbid
local run_id = type(info) == 'string' and info:match('run_id:(%w+)')
local server, checked, restored = unpack(redis.call('HMGET', META, 'server', 'checked', 'restored'))

local function wait_longer()
  redis.call('HSET', META, 'awaited_until', now + caller.wait_seconds)
end

local has_fallen = shard.epoch < caller.last
  or shard.epoch == caller.last and (caller.has_moved or shard.sequence < caller.seen)
if shard.epoch == 0 or has_fallen or (run_id and run_id ~= server) then
  -- From the clock, so that an epoch which was itself lost never has its number used again.
  shard.epoch = math.max(math.floor(now * 1e6), shard.epoch, caller.last) + 1
  redis.call('DEL', baseline)
  redis.call('COPY', ACCOUNTS, baseline)
  redis.call('SUNIONSTORE', awaited, awaited, workers)
  redis.call('DEL', workers)
  redis.call('HSET', META, 'epoch', shard.epoch, 'server', run_id or '')
  -- The cursor of a scan means nothing on another server.
  if redis.call('HEXISTS', META, 'extending') == 1 then
    redis.call('HSET', META, 'extending', shard.epoch .. ':0')
  end
  wait_longer()
end

if caller.reports_in == shard.epoch then
  redis.call('SADD', workers, caller.worker)
  if redis.call('SREM', awaited, caller.worker) == 1 then wait_longer() end
end
if now >= tonumber(redis.call('HGET', META, 'awaited_until')) then redis.call('DEL', awaited) end
local is_checked = tonumber(checked) == shard.epoch
return { shard.epoch, redis.call('SCARD', awaited), is_checked and 1 or 0, restored or '' }
