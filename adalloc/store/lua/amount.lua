-- Money as {units, nanos}. Lua's numbers are doubles, which count nano-units exactly only up to
-- 9 million units. In two parts, sums stay exact far beyond the largest budget.

local NANOS = 1e9
local Amount = {}

local function amount(units, nanos)
  return setmetatable({ units, nanos }, Amount)
end

-- After one sum or difference, bring the nanos back between 0 and one unit.
local function carry(units, nanos)
  if nanos >= NANOS then return units + 1, nanos - NANOS end
  if nanos < 0 then return units - 1, nanos + NANOS end
  return units, nanos
end

function Amount.__add(a, b)
  return amount(carry(a[1] + b[1], a[2] + b[2]))
end

function Amount.__sub(a, b)
  return amount(carry(a[1] - b[1], a[2] - b[2]))
end

function Amount.__lt(a, b)
  return a[1] < b[1] or (a[1] == b[1] and a[2] < b[2])
end

function Amount.__eq(a, b)
  return a[1] == b[1] and a[2] == b[2]
end

local ZERO = amount(0, 0)

-- A pair that came out of MessagePack.
local function as_amount(pair)
  return setmetatable(pair, Amount)
end

local function least(a, b)
  return b < a and b or a
end

-- In a row, an amount is two cells side by side. `at` names the first.
local function amount_at(row, at)
  return amount(row[at], row[at + 1])
end

local function set_amount(row, at, pair)
  row[at], row[at + 1] = pair[1], pair[2]
end

local function add_to(row, at, units, nanos)
  row[at], row[at + 1] = carry(row[at] + units, row[at + 1] + nanos)
end

local function take_from(row, at, pair)
  add_to(row, at, -pair[1], -pair[2])
end
