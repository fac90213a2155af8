-- Impressions and clicks by creative: a sorted set of rows, by campaign and then by quarter of an hour.

local open_rows = {}

local function find_row(key, score, creative)
  for _, packed in ipairs(redis.call('ZRANGEBYSCORE', key, score, score)) do
    if packed:sub(CreativeQuarter.SIZE + 1) == creative then
      write('ZREM', key, packed)
      return { struct.unpack(CreativeQuarter.FORMAT, packed) }
    end
  end
  return { score, 0, 0 }
end

-- Both are booked at the time of the decision, so that a period's clicks are of its own impressions.
local function count_for_creative(key, hold, creative, impressions, clicks)
  local score = hold.number * Limit.QUARTERS + math.floor(hold.time / 900)
  local name = struct.pack('<d', score) .. creative
  local row = open_rows[name] or find_row(key, score, creative)
  open_rows[name], row.creative = row, creative
  row[CreativeQuarter.IMPRESSIONS] = row[CreativeQuarter.IMPRESSIONS] + impressions
  row[CreativeQuarter.CLICKS] = row[CreativeQuarter.CLICKS] + clicks
end

local function save_creatives(key)
  for _, row in pairs(open_rows) do
    local packed = struct.pack(CreativeQuarter.FORMAT, unpack(row, 1, CreativeQuarter.CELLS))
    write('ZADD', key, row[CreativeQuarter.SCORE], packed .. row.creative)
  end
end
