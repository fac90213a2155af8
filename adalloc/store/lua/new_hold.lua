-- Storing a hold. It stands apart from `holds.lua`, since a script pays on each call for every
-- function that it defines, and a charge needs only this one.

-- A hold is stored as the list that `rows.py` declares, less the fields at its end that it lacks.
local function pack_hold(hold)
  local row = {}
  row[Hold.NUMBER], row[Hold.VALUE], row[Hold.COST] = hold.number, hold.value, hold.cost
  row[Hold.TIME], row[Hold.DAY], row[Hold.LAPSES] = hold.time, hold.day, hold.lapses
  row[Hold.USER], row[Hold.OPENED_IN] = hold.user, hold.opened_in or 0
  row[Hold.IS_ESTIMATE], row[Hold.ADVERTISER] = hold.is_estimate or false, hold.advertiser or false
  if hold.state then
    row[Hold.STATE], row[Hold.ENDED_IN] = hold.state, hold.ended_in or 0
    row[Hold.REVIVED_IN] = hold.revived_in or 0
  end
  local is_as_held = hold.charged and not hold.asked_value
    and as_amount(hold.charged) == as_amount(hold.cost) and as_amount(hold.unbilled) == ZERO
  if hold.charged and not is_as_held then
    row[Hold.CHARGED], row[Hold.UNBILLED] = hold.charged, hold.unbilled
    row[Hold.ASKED_VALUE] = hold.asked_value
  end
  return cmsgpack.pack(row)
end
