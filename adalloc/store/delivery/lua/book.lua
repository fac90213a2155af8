#!lua
-- uses: amount shard writes quarters accounts
-- Book hours of delivery that no decision made. It checks no limit, and is for made-up ledgers.

local function book_past(account, line, time, count, spent, earned)
  book(account, line, count, 0, spent[1], spent[2], earned[1], earned[2])
  if time >= context.days[terms_of(account).timezone].ends - 86400 then
    add_to(account, Account.DAY_COMMITTED, spent[1], spent[2])
  end
end

for at = 1, #ARGV[2], PastQuarter.SIZE do
  local row = { struct.unpack(PastQuarter.FORMAT, ARGV[2], at) }
  local account, time = open_account(row[PastQuarter.NUMBER]), row[PastQuarter.QUARTER] * 3600
  local spent, earned = amount_at(row, PastQuarter.SPENT), amount_at(row, PastQuarter.REVENUE)
  local terms, count = terms_of(account), row[PastQuarter.IMPRESSIONS]
  book_past(account, line_of(account, time, terms.advertiser), time, count, spent, earned)
  if terms.advertiser then
    local paid = terms.counts_impressions and earned or spent
    book_past(open_account(terms.advertiser), false, time, count, paid, earned)
  end
end
return commit(save_accounts())
