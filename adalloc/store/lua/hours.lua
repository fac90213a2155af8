-- Delivery in past quarters of an hour: a sorted set of rows, in the order of their hours and then campaigns.

local open_hours
table.insert(at_each_call, function() open_hours = {} end)

local function add_to_past_hour(number, hour, count, units, nanos, earned_units, earned_nanos)
  local score = hour * Limit.SCORES_IN_AN_HOUR + number
  local row = open_hours[score]
  if not row then
    local packed = redis.call('ZRANGEBYSCORE', HOURS, score, score)[1]
    row = { struct.unpack(PastHour.FORMAT, packed or ('\0'):rep(PastHour.SIZE)) }
    row[PastHour.HOUR], row[PastHour.NUMBER] = hour, number
    open_hours[score] = row
    if packed then write('ZREM', HOURS, packed) end
  end
  row[PastHour.IMPRESSIONS] = row[PastHour.IMPRESSIONS] + count
  add_to(row, PastHour.SPENT, units, nanos)
  add_to(row, PastHour.REVENUE, earned_units, earned_nanos)
end

local function save_hours()
  for score, row in pairs(open_hours) do
    write('ZADD', HOURS, score, struct.pack(PastHour.FORMAT, unpack(row, 1, PastHour.CELLS)))
  end
end
