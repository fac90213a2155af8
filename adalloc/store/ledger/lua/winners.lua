#!lua flags=no-writes
-- uses: amount shard writes quarters accounts caps charges
-- For each impression whose record is named, the campaign that has already won it, or -1.

local numbers = {}
for place = Key.COUNT + 1, #KEYS do
  local answer = read_record(KEYS[place])
  local winner = answer and winner_of(answer)
  numbers[#numbers + 1] = winner and winner[Candidate.NUMBER] or -1
end
return numbers
