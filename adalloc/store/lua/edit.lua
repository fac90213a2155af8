#!lua
-- uses: amount shard accounts
-- Bring this shard's terms from one catalog version to another, unless someone else was first. On
-- the home shard the catalog changes in the same step.

local edit = cmsgpack.unpack(ARGV[2])

local function new_account(terms)
  local account = adopt_account(('\0'):rep(struct.size(ACCOUNT)))
  account[NUMBER] = terms.number
  open_accounts[terms.number] = account
  return account
end

local function apply(terms)
  local budget, daily_budget = as_amount(terms.budget), as_amount(terms.daily_budget)
  local account = open_account(terms.number)
  local is_new = not account and terms.unedited
  account = account or new_account(terms)
  local before = terms_of(account)
  open_terms[terms.number], account[FENCE] = terms, 0
  if before and before.timezone ~= terms.timezone then
    account[DAY] = context.days[terms.timezone].number -- another date, but today's spend stands
  end
  follow_terms(account)

  if context.shards == 1 or is_new then
    account.slice, account.day_slice = as_amount(terms.share), as_amount(terms.day_share)
  elseif not before or as_amount(before.budget) ~= budget
      or as_amount(before.daily_budget) ~= daily_budget then
    -- Other shards may have spent all that a cut leaves, so this one waits for a new slice.
    if not before or budget < as_amount(before.budget) then account.slice = ZERO end
    if not before or daily_budget < as_amount(before.daily_budget) then account.day_slice = ZERO end
    redis.call('SADD', SHORT, terms.number)
  end
  redis.call('HSET', TERMS, terms.number, cmsgpack.pack(terms))
  mark_changed(account)
end

if shard.version ~= edit.last then return 0 end
if edit.entries then
  local catalog, edits = next_key(), next_key()
  for _, entry in ipairs(edit.entries) do
    redis.call('HSET', catalog, entry.number, entry.json)
    redis.call('ZADD', edits, edit.version, entry.number)
  end
end
for _, terms in ipairs(edit.terms) do apply(terms) end
save_accounts()
redis.call('HSET', META, 'version', edit.version)
redis.call('HINCRBY', META, 'revision', 1)
return 1
