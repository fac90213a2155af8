#!lua flags=no-writes
-- uses: shard packed_accounts
-- The accounts of the campaigns that are named, or of all, packed end to end.

if #ARGV == 1 then return table.concat(redis.call('HVALS', ACCOUNTS)) end
return packed_accounts(ARGV, 2)
