-- Bodies as `bodies.py` makes them, for wrk. Arguments: the file of bids, a name for this run,
-- the visits of one user, the batch size (0 for single calls) and the path of a single call.

local HEAD = 'POST %s HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n'
  .. 'Content-Length: %d\r\n\r\n%s%s%s'
local bids, run, visits, batch, path, sent = {}, nil, nil, nil, nil, 0
local OPENINGS = {
  ['/allocate'] = '{"impression_id":"%s-%d","user_id":"%s-%d","values":',
  ['/openrtb'] = '{"id":"%s-%d","user":{"id":"%s-%d"},"imp":',
}

function init(arguments)
  for line in io.lines(arguments[1]) do table.insert(bids, line) end
  run, visits, batch = arguments[2], tonumber(arguments[3]), tonumber(arguments[4])
  path = arguments[5]
end

-- In three pieces, so that the long one is copied only once.
local function impression()
  sent = sent + 1
  local ids = OPENINGS[path]
  return ids:format(run, sent, run, math.floor(sent / visits)), bids[sent % #bids + 1], '}'
end

local function post(path, opening, middle, closing)
  return HEAD:format(path, #opening + #middle + #closing, opening, middle, closing)
end

function request()
  if batch == 0 then return post(path, impression()) end
  local impressions = {}
  for place = 1, batch do impressions[place] = table.concat({ impression() }) end
  return post('/allocate/batch', '{"impressions":[', table.concat(impressions, ','), ']}')
end

function done(summary)
  local errors = summary.errors
  local failures = errors.connect + errors.read + errors.write + errors.timeout + errors.status
  print(summary.requests, summary.duration / 1e6, failures)
end
