-- Every script gets the shard's fixed keys first, and the caller's context as its first argument.
--
-- The charge's script stays loaded between its calls. So whatever a library keeps for one call is
-- set anew by a function, which the library adds to `at_each_call`.

local KEYS, ARGV, META, TERMS, ACCOUNTS, CHANGED, HOURS, HOLDS, LAPSES, SHORT
local context, packed_context, keys_taken
local shard, at_each_call = {}, {}

-- The time and the caller's sequence come first. The rest seldom changes, and is unpacked only then.
local function read_context()
  local now, seen, rest = struct.unpack('<dd', ARGV[1])
  local packed = ARGV[1]:sub(rest)
  if packed ~= packed_context then context, packed_context = cmsgpack.unpack(packed), packed end
  context.now, context.seen = now, seen
end

-- A time within a second of one that was right needs no new look at the store's clock.
local function clock_is_right()
  if not context.max_skew or math.abs(context.now - (context.checked_at or 0)) < 1 then return true end
  if math.abs(context.now - redis.call('TIME')[1]) > context.max_skew + 1 then return false end
  context.checked_at = context.now
  return true
end

-- Returns what is wrong, if the caller must not use this shard.
local function read_shard()
  local id, format, shards, version, revision, sequence, editing, epoch, decisions = unpack(redis.call(
    'HMGET', META, 'id', 'format', 'shards', 'version', 'revision', 'sequence', 'editing', 'epoch',
    'decisions'))
  if id ~= context.ledger then return 'lost' end
  if format + 0 ~= context.format then return format + 0 < context.format and 'unchecked' or 'format' end
  if shards + 0 ~= context.shards then return 'shards' end
  if not clock_is_right() then return 'clock' end
  shard.version, shard.revision, shard.sequence = version + 0, revision + 0, (sequence or 0) + 0
  shard.epoch, shard.decisions = (epoch or 0) + 0, (decisions or 0) + 0
  shard.editing = editing -- the version that an edit of several pages leads to
  if context.epoch and context.epoch ~= shard.epoch then return 'unchecked' end
end

local function refusal(cause)
  return redis.error_reply('LEDGER ' .. cause)
end

-- What the server runs for each call: the checks, and then the script's own part.
local function on_shard(script)
  return function(keys, arguments)
    KEYS, ARGV, keys_taken = keys, arguments, Key.COUNT
    META, TERMS, ACCOUNTS = keys[Key.META], keys[Key.TERMS], keys[Key.ACCOUNTS]
    CHANGED, HOURS, SHORT = keys[Key.CHANGED], keys[Key.HOURS], keys[Key.SHORT]
    HOLDS, LAPSES = keys[Key.HOLDS], keys[Key.LAPSES]
    read_context()
    local problem = read_shard()
    if problem then return refusal(problem) end
    for place = 1, #at_each_call do at_each_call[place]() end
    return script()
  end
end

local function next_key()
  keys_taken = keys_taken + 1
  return KEYS[keys_taken]
end

local function milliseconds(seconds)
  return math.max(math.ceil(seconds * 1000), 1)
end
