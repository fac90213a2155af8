#!lua
-- uses: amount shard writes quarters
-- Move a page of past hours from the hash of format 1. Returns the cursor for the next page.

local old = next_key()
local cursor, page = unpack(redis.call('HSCAN', old, ARGV[2], 'COUNT', 200))
for at = 1, #page, 2 do
  local number, hour = page[at]:match('(%d+):(%d+)')
  local count, units, nanos, earned_units, earned_nanos = struct.unpack('<ddddd', page[at + 1])
  number, hour = tonumber(number), tonumber(hour)
  add_to_past_quarter(number, hour, 0, '', count, 0, units, nanos, earned_units, earned_nanos)
  write('HDEL', old, page[at])
end
save_quarters()
return commit(cursor)
