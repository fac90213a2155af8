-- Delivery in past quarters of an hour: a sorted set of rows, in the order of their hours and then
-- campaigns. The rows of one score differ in their payer or their creative.

local open_hours
table.insert(at_each_call, function() open_hours = {} end)

local function find_past_hour(score, payer, creative)
  local blank = ('\0'):rep(PastHour.SIZE)
  for _, packed in ipairs(redis.call('ZRANGEBYSCORE', HOURS, score, score)) do
    local row = packed:sub(PastHour.SIZE + 1) == creative and { struct.unpack(PastHour.FORMAT, packed .. blank) }
    if row and row[PastHour.PAYER] == payer then
      write('ZREM', HOURS, packed)
      return row
    end
  end
  return { struct.unpack(PastHour.FORMAT, blank) }
end

local function add_to_past_hour(number, hour, payer, creative, count, clicks, units, nanos, earned_units, earned_nanos)
  local score = hour * Limit.SCORES_IN_AN_HOUR + number
  local name = struct.pack('<dd', score, payer) .. creative
  local row = open_hours[name] or find_past_hour(score, payer, creative)
  open_hours[name], row.score, row.creative = row, score, creative
  row[PastHour.HOUR], row[PastHour.NUMBER], row[PastHour.PAYER] = hour, number, payer
  row[PastHour.IMPRESSIONS] = row[PastHour.IMPRESSIONS] + count
  row[PastHour.CLICKS] = row[PastHour.CLICKS] + clicks
  add_to(row, PastHour.SPENT, units, nanos)
  add_to(row, PastHour.REVENUE, earned_units, earned_nanos)
end

local function save_hours()
  for _, row in pairs(open_hours) do
    write('ZADD', HOURS, row.score, struct.pack(PastHour.FORMAT, unpack(row, 1, PastHour.CELLS)) .. row.creative)
  end
end
