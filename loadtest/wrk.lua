-- Bodies as `bodies.py` makes them, for wrk. Arguments: the file of bids, a name for this run,
-- the visits of one user, and the batch size (0 for single calls).

local threads, bids, run, visits, batch, sent = {}, {}, nil, nil, nil, 0
failures = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(arguments)
  for line in io.lines(arguments[1]) do table.insert(bids, line) end
  run, visits, batch = arguments[2], tonumber(arguments[3]), tonumber(arguments[4])
  wrk.headers['Content-Type'] = 'application/json'
end

local function impression()
  sent = sent + 1
  return string.format('{"impression_id":"%s-%d","user_id":"%s-%d","values":', run, sent, run,
    math.floor(sent / visits)) .. bids[sent % #bids + 1] .. '}'
end

function request()
  if batch == 0 then return wrk.format('POST', '/allocate', nil, impression()) end
  local impressions = {}
  for place = 1, batch do impressions[place] = impression() end
  local body = '{"impressions":[' .. table.concat(impressions, ',') .. ']}'
  return wrk.format('POST', '/allocate/batch', nil, body)
end

function response(status, _, body)
  if status ~= 200 or body:find('"store_unavailable"', 1, true) then failures = failures + 1 end
end

function done(summary)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do failed = failed + thread:get('failures') end
  print(summary.requests, summary.duration / 1e6, failed)
end
