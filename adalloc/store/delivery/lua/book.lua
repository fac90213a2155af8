#!lua
-- uses: amount shard writes hours accounts
-- Book hours of delivery that no decision made. It checks no limit, and is for made-up ledgers.

for at = 1, #ARGV[2], PastHour.SIZE do
  local row = { struct.unpack(PastHour.FORMAT, ARGV[2], at) }
  local account, time = open_account(row[PastHour.NUMBER]), row[PastHour.HOUR] * 3600
  local spent, earned = amount_at(row, PastHour.SPENT), amount_at(row, PastHour.REVENUE)
  local line = line_of(account, time, terms_of(account).advertiser)
  book(account, line, row[PastHour.IMPRESSIONS], 0, spent[1], spent[2], earned[1], earned[2])
  if time >= context.days[terms_of(account).timezone].ends - 86400 then
    add_to(account, Account.DAY_COMMITTED, spent[1], spent[2])
  end
end
return commit(save_accounts())
