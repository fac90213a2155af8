#!lua
-- uses: amount shard writes quarters accounts
-- Move a page of the counts by creative that format 3 kept apart. Their impressions are already in
-- the campaign's delivery, without a creative, and are taken from there.

local QUARTERS, ROW = 2 ^ 24, '<ddd' -- a row's score is by campaign, and then by quarter

local old = next_key()
for _, packed in ipairs(redis.call('ZRANGE', old, 0, 199)) do
  local score, count, clicks, rest = struct.unpack(ROW, packed)
  local account, quarter = open_account(math.floor(score / QUARTERS)), score % QUARTERS / 4
  if account then
    deliver(account, { quarter, 0, '' }, -count, 0, 0, 0, 0, 0)
    deliver(account, { quarter, 0, packed:sub(rest) }, count, clicks, 0, 0, 0, 0)
    mark_changed(account)
  end
  write('ZREM', old, packed)
end
save_accounts()
return commit()
