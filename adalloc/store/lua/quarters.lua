-- Delivery in past quarters of an hour: a sorted set of rows, in the order of their times and then
-- campaigns. The rows of one score differ in their payer or their creative.

local open_quarters
table.insert(at_each_call, function() open_quarters = {} end)

local function find_past_quarter(score, payer, creative)
  local blank = ('\0'):rep(PastQuarter.SIZE)
  for _, packed in ipairs(redis.call('ZRANGEBYSCORE', HOURS, score, score)) do
    local row = packed:sub(PastQuarter.SIZE + 1) == creative
      and { struct.unpack(PastQuarter.FORMAT, packed .. blank) }
    if row and row[PastQuarter.PAYER] == payer then
      write('ZREM', HOURS, packed)
      return row
    end
  end
  return { struct.unpack(PastQuarter.FORMAT, blank) }
end

local function add_to_past_quarter(
    number, quarter, payer, creative, count, clicks, units, nanos, earned_units, earned_nanos)
  local score = quarter * Limit.SCORES_IN_AN_HOUR + number
  local name = struct.pack('<dd', score, payer) .. creative
  local row = open_quarters[name] or find_past_quarter(score, payer, creative)
  open_quarters[name], row.score, row.creative = row, score, creative
  row[PastQuarter.QUARTER], row[PastQuarter.NUMBER], row[PastQuarter.PAYER] = quarter, number, payer
  row[PastQuarter.IMPRESSIONS] = row[PastQuarter.IMPRESSIONS] + count
  row[PastQuarter.CLICKS] = row[PastQuarter.CLICKS] + clicks
  add_to(row, PastQuarter.SPENT, units, nanos)
  add_to(row, PastQuarter.REVENUE, earned_units, earned_nanos)
end

local function save_quarters()
  for _, row in pairs(open_quarters) do
    local packed = struct.pack(PastQuarter.FORMAT, unpack(row, 1, PastQuarter.CELLS))
    write('ZADD', HOURS, row.score, packed .. row.creative)
  end
end
