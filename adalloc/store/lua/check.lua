#!lua flags=no-writes
-- uses: amount shard accounts caps charges
-- For each charge, one byte for each candidate: why the ledger would refuse it, or zero.

local replies = {}
for place = 2, #ARGV do
  local charge, verdicts = read_charge(ARGV[place]), {}
  for at = CHARGE_SIZE + 1, #charge.packed, CANDIDATE_SIZE do
    local _, refused = check_candidate(charge, at)
    verdicts[#verdicts + 1] = string.char(refused or 0)
  end
  replies[place - 1] = table.concat(verdicts)
end
return replies
