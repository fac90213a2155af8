-- Every script gets the shard's fixed keys first, and the caller's context as its first argument.

local META, TERMS, ACCOUNTS = KEYS[Key.META], KEYS[Key.TERMS], KEYS[Key.ACCOUNTS]
local CHANGED, HOURS, SHORT = KEYS[Key.CHANGED], KEYS[Key.HOURS], KEYS[Key.SHORT]
local HOLDS, LAPSES = KEYS[Key.HOLDS], KEYS[Key.LAPSES]
local context = cmsgpack.unpack(ARGV[1])

local stored = redis.call(
  'HMGET', META, 'id', 'format', 'shards', 'version', 'revision', 'sequence', 'editing', 'epoch')
if stored[1] ~= context.ledger then return redis.error_reply('LEDGER lost') end
if tonumber(stored[2]) < context.format then return redis.error_reply('LEDGER unchecked') end
if tonumber(stored[2]) > context.format then return redis.error_reply('LEDGER format') end
if tonumber(stored[3]) ~= context.shards then return redis.error_reply('LEDGER shards') end
if context.max_skew and math.abs(context.now - redis.call('TIME')[1]) > context.max_skew + 1 then
  return redis.error_reply('LEDGER clock')
end
local shard = {
  version = tonumber(stored[4]),
  revision = tonumber(stored[5]),
  sequence = tonumber(stored[6]) or 0,
  editing = stored[7], -- the version that an edit of several pages leads to
  epoch = tonumber(stored[8]) or 0,
}
if context.epoch and context.epoch ~= shard.epoch then return redis.error_reply('LEDGER unchecked') end

local keys_taken = Key.COUNT
local function next_key()
  keys_taken = keys_taken + 1
  return KEYS[keys_taken]
end

local function milliseconds(seconds)
  return math.max(math.ceil(seconds * 1000), 1)
end
