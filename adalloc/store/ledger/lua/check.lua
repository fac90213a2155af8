#!lua flags=no-writes
-- uses: amount shard writes quarters accounts caps charges
-- For each charge, one byte for each candidate: the verdict that the ledger would give.

local OF_ADVERTISER = {
  [Verdict.PAUSED] = Verdict.ADVERTISER_PAUSED,
  [Verdict.BUDGET_SPENT] = Verdict.ADVERTISER_BUDGET_SPENT,
  [Verdict.DAILY_BUDGET_SPENT] = Verdict.ADVERTISER_DAILY_BUDGET_SPENT,
  [Verdict.FREQUENCY_CAPPED] = Verdict.ADVERTISER_FREQUENCY_CAPPED,
}

local replies = {}
for place = 2, #ARGV do
  local charge, verdicts = read_charge(ARGV[place]), {}
  for at = Offer.SIZE + 1, charge.candidates_end, Candidate.SIZE do
    local candidate = read_candidate(charge.packed, at)
    local account = open_account(candidate[Candidate.NUMBER])
    local verdict, asked = verdict_on(candidate, account, charge.user_key)
    verdicts[#verdicts + 1] = string.char(asked ~= account and OF_ADVERTISER[verdict] or verdict)
  end
  replies[place - 1] = table.concat(verdicts)
end
return replies
