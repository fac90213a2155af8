#!lua
-- uses: amount shard writes quarters accounts
-- Book hours of delivery that no decision made. It checks no limit, and is for made-up ledgers.

for at = 1, #ARGV[2], PastQuarter.SIZE do
  local row = { struct.unpack(PastQuarter.FORMAT, ARGV[2], at) }
  local account, time = open_account(row[PastQuarter.NUMBER]), row[PastQuarter.QUARTER] * 3600
  local spent, earned = amount_at(row, PastQuarter.SPENT), amount_at(row, PastQuarter.REVENUE)
  local line = line_of(account, time, terms_of(account).advertiser)
  book(account, line, row[PastQuarter.IMPRESSIONS], 0, spent[1], spent[2], earned[1], earned[2])
  if time >= context.days[terms_of(account).timezone].ends - 86400 then
    add_to(account, Account.DAY_COMMITTED, spent[1], spent[2])
  end
end
return commit(save_accounts())
