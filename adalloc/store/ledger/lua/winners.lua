#!lua flags=no-writes
-- uses: amount shard writes quarters accounts caps charges
-- The campaigns that have already won the impressions whose records are named.

local numbers = {}
for place = Key.COUNT + 1, #KEYS do
  local answer = read_record(KEYS[place])
  local winner = answer and winner_of(answer)
  if winner then numbers[#numbers + 1] = winner[Candidate.NUMBER] end
end
return numbers
