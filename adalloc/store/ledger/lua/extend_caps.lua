#!lua flags=allow-oom
-- uses: amount shard writes quarters accounts caps
-- Keep the ads of a page of users for as long as the present caps need them; `caps.py` has the whole.

if redis.call('HGET', META, 'extending') ~= ARGV[2] then return end
for place = Key.COUNT + 1, #KEYS do
  local fields, lifetime = redis.call('HGETALL', KEYS[place]), 0
  for at = 1, #fields, 2 do
    local account, times = open_account(tonumber(fields[at])), cmsgpack.unpack(fields[at + 1])
    if account and #times > 0 then
      lifetime = math.max(lifetime, lifetime_of(rules_of(account), times[#times]))
    end
  end
  write('PEXPIRE', KEYS[place], milliseconds(lifetime), 'GT')
end
if ARGV[3] == '' then write('HDEL', META, 'extending') else write('HSET', META, 'extending', ARGV[3]) end
return commit()
