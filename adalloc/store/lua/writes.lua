-- Redis does not undo a script that fails. So writes wait here until `commit`, and reads see them.

local queue, strings, fields, probed, opening
table.insert(at_each_call, function()
  queue, strings, fields, probed, opening = {}, {}, {}, { [META] = true }, nil
end)

local PROBES = {
  HSET = 'HLEN', HDEL = 'HLEN', ZADD = 'ZCARD', ZREM = 'ZCARD', SADD = 'SCARD', SREM = 'SCARD',
}

-- A key of the wrong type would fail between two writes, so each key that has not been read is
-- probed. One is spared that: its write is the `opening` one, and fails before any other is made.
local function enqueue(command)
  local probe, key = PROBES[command[1]], command[2]
  if probe and not probed[key] then
    probed[key] = true
    if not opening then
      opening = command
      return
    end
    redis.call(probe, key)
  end
  queue[#queue + 1] = command
end

-- For a short command. A list that can grow goes through `write_pairs`.
local function write(...)
  enqueue({ ... })
end

-- `items` are a hash's or a sorted set's pairs end to end, however many.
local function write_pairs(name, key, items)
  for first = 1, #items, Limit.ARGUMENTS do
    enqueue({ name, key, unpack(items, first, math.min(first + Limit.ARGUMENTS - 1, #items)) })
  end
end

-- One command for many keys costs a fraction of one for each.
local function fetch_strings(keys)
  if #keys == 0 then return end
  for place, value in ipairs(redis.call('MGET', unpack(keys))) do strings[keys[place]] = value end
end

local function read_string(key)
  if strings[key] == nil then strings[key] = redis.call('GET', key) end
  return strings[key]
end

local function write_string(key, value, lifetime_ms)
  strings[key] = value
  queue[#queue + 1] = lifetime_ms and { 'SET', key, value, 'PX', lifetime_ms }
    or { 'SET', key, value, 'KEEPTTL' }
end

local function fetch_fields(key, names)
  if #names == 0 then return end
  local known = {}
  for place, value in ipairs(redis.call('HMGET', key, unpack(names))) do
    known[names[place]] = value
  end
  fields[key], probed[key] = known, true
end

local function read_field(key, field)
  local known = fields[key]
  if known and known[field] ~= nil then return known[field] end
  local value = redis.call('HGET', key, field)
  if known then known[field] = value else fields[key] = { [field] = value } end
  probed[key] = true
  return value
end

-- A value of false removes the field.
local function write_field(key, field, value)
  local known = fields[key]
  if known then known[field] = value else fields[key] = { [field] = value } end
  enqueue(value and { 'HSET', key, field, value } or { 'HDEL', key, field })
end

local function commit(reply)
  local call, unpack = redis.call, unpack
  if opening then call(unpack(opening)) end
  for place = 1, #queue do call(unpack(queue[place])) end
  return reply
end
