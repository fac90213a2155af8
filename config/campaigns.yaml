# Example campaigns. Their budgets are daily and they have no end, so they always serve.
# docs/campaigns.md explains every field.
campaigns:
  - id: shoes
    name: Running shoes
    daily_budget: 50
    cpm: 2.10
    targeting:
      section: [sport/*, health]

  - id: cars
    name: Electric cars
    daily_budget: 120
    timezone: Europe/Berlin
    frequency_caps: [3/24h]
    cpm: 3.40
    targeting:
      country: [DE, AT]
      device: {not: tv}

  - id: travel
    name: City breaks
    daily_budget: 20000
    unit: impressions
    cpm: 1.50

  - id: newsletter
    name: Our newsletter
    house: true
    per_page: all
