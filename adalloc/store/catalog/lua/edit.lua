#!lua
-- uses: amount shard writes quarters accounts caps
-- Bring this shard's terms from one catalog version to another, unless someone else was first. On
-- the home shard the catalog changes with the version.
--
-- A large edit would hold decisions up, so its pages are staged in a list. Once that has become
-- `pages` the edit is certain, and anyone may call again until all are applied.

local catalog, next_catalog, edits, pages, staged = next_key(), next_key(), next_key(), next_key(), next_key()

local function new_account(terms)
  local account = { struct.unpack(Account.FORMAT, ('\0'):rep(Account.SIZE)) }
  account[Account.NUMBER] = terms.number
  open_accounts[terms.number] = account
  return account
end

local function apply(terms)
  local budget, daily_budget = as_amount(terms.budget), as_amount(terms.daily_budget)
  local account = open_account(terms.number)
  local is_new = not account and terms.unedited
  account = account or new_account(terms)
  local before = terms_of(account)
  open_terms[terms.number], account[Account.FENCE] = terms, 0
  if before and before.timezone ~= terms.timezone then
    -- The new zone may have another date. What was spent today still counts for that day.
    local today = context.days[terms.timezone].number
    account[Account.DAY], account[Account.DAY_SHIFT] = today, today - steady_day(account)
  end
  follow_terms(account)
  -- Without `before`, this is a restore, whose backup may have been taken in the middle of extending.
  if not is_new and lifetime_of(terms, context.now) > (before and lifetime_of(before, context.now) or 0) then
    write('HSET', META, 'extending', shard.sequence .. ':0')
  end

  if context.shards == 1 or is_new then
    set_amount(account, Account.SLICE, terms.share)
    set_amount(account, Account.DAY_SLICE, terms.day_share)
  elseif not before or as_amount(before.budget) ~= budget
      or as_amount(before.daily_budget) ~= daily_budget then
    -- After a cut, the other shards may already have spent the whole new budget. So this one
    -- stops until the next round gives it a slice.
    if not before or budget < as_amount(before.budget) then
      set_amount(account, Account.SLICE, ZERO)
    end
    if not before or daily_budget < as_amount(before.daily_budget) then
      set_amount(account, Account.DAY_SLICE, ZERO)
    end
    write('SADD', SHORT, terms.number)
  end
  local rules = {
    caps = terms.caps, categories = terms.categories, kept_until = terms.kept_until, by_event = terms.by_event,
    per_page = terms.per_page,
  }
  write('HSET', TERMS, terms.number, cmsgpack.pack(rules, terms))
  mark_changed(account)
end

-- The pages of a large edit go into a copy of the catalog, which replaces it with the last page.
local function write_entries(page)
  local entries = page.entries or {}
  for place, text in ipairs(page.texts or {}) do -- as format 3 staged them
    entries[2 * place - 1], entries[2 * place] = page.numbers[place], text
  end
  if #entries == 0 then return end
  if not shard.editing then return write_pairs('HSET', catalog, entries) end
  redis.call('COPY', catalog, next_catalog) -- does nothing once the copy is there
  write_pairs('HSET', next_catalog, entries)
  if page.version then write('RENAME', next_catalog, catalog) end
end

-- Only the last page has a version.
local function apply_page(page)
  for zone, day in pairs(page.days) do context.days[zone] = context.days[zone] or day end
  for _, terms in ipairs(page.terms) do apply(terms) end
  save_accounts()
  write_entries(page)
  if not page.version then return end
  local by_version = {}
  for place, number in ipairs(page.numbers) do
    by_version[2 * place - 1], by_version[2 * place] = page.version, number
  end
  write_pairs('ZADD', edits, by_version)
  write('HSET', META, 'version', page.version)
  write('HDEL', META, 'editing')
  write('HINCRBY', META, 'revision', 1)
end

if shard.editing then
  apply_page(cmsgpack.unpack(redis.call('LINDEX', pages, 0)))
  write('LPOP', pages)
  return commit(EditStep.AGAIN)
end
if not ARGV[2] then return EditStep.OVERTAKEN end
local edit = cmsgpack.unpack(ARGV[2])
if shard.version == edit.version then return EditStep.DONE end
if shard.version ~= edit.last then return EditStep.OVERTAKEN end
if edit.page then
  apply_page(edit.page)
  return commit(EditStep.DONE)
end
if redis.call('LLEN', staged) ~= edit.pages then return EditStep.OVERTAKEN end
write('RENAME', staged, pages)
write('PERSIST', pages)
write('HSET', META, 'editing', edit.version)
return commit(EditStep.AGAIN)
