#!lua flags=no-writes
-- uses: shard
-- For each entry that is named: its number, the version of its last edit, and its text.

local catalog, edits = next_key(), next_key()
local reply = {}
for place = 2, #ARGV do
  local number = ARGV[place]
  local edited_in = redis.call('ZSCORE', edits, number) or 0
  reply[place - 1] = { number + 0, edited_in + 0, redis.call('HGET', catalog, number) or '' }
end
return reply
