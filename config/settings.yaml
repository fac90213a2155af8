# Every setting, with its default. Use this file with --config or ADALLOC_CONFIG.
# A flag wins over a variable (ADALLOC_ and the name in capitals), and a variable over this file.
# ADALLOC_REDIS_URL_FILE names a file that holds the value, and so it is with the three token settings.
# Durations are written as 250ms, 60s, 30m, 24h or 7d.

# --- The service
# campaigns:                # a file to take up at start
# mapping:                  # how to read another system's files; see docs/files.md
# host: 127.0.0.1
# port: 8000
# workers: 1                # processes; one for each core that you can spare
# rule: adaptive            # or greedy, fixed, log, exponential
# kappa:                    # how hard the price answers a lead; see docs/method.md
# gamma:                    # the log rule's weight
# deadline: 250ms           # past it, the answer is store_unavailable
# max_waiting: 4096         # decisions in a worker's queue; past it, the answer is 503
# refresh_every: 100ms      # how often a worker takes up others' spend, edits and prices
# allow_anonymous: false    # true lets capped campaigns serve, uncapped, without a user_id
# private_attributes: []    # names that campaigns may target, but whose values are never kept
# keep_alive: 75s           # an idle connection stays open this long; make it longer than the balancer's
# drain_for: 0              # after SIGTERM, /readyz fails for this long while decisions go on
# notice:                   # a line for the top of the dashboard, such as "Staging"

# --- Retries and holds
# retry_window: 2m          # how long an impression_id gets the same answer
# hold_for: 5m              # then a hold lapses
# late_window: 1h           # how long after that it can still be settled

# --- Access. Keep the tokens in variables, not here.
# token:                    # for decisions
# admin_token:              # for everything
# tokens: []                # each as name:role:secret; the roles are decide, read and admin
# trusted_proxies: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16, 127.0.0.0/8, 169.254.0.0/16, "fc00::/7", "fe80::/10", "::1/128"]
#                           # whose X-Forwarded-For is believed; or none
# allow_open: false         # true listens beyond loopback without both tokens
# allowed_hosts: []         # names that browsers may use where there is no token

# --- Ads on pages, and OpenRTB; see docs/pages.md
# public_url:               # where browsers reach the service; default: where it listens
# page_origins: []          # sites whose pages may ask for ads, such as https://www.example.com
# page_rate: 10             # requests a second from one address, on each worker
# currency: USD             # of all amounts
# max_bid_cpm: 100          # no bid is higher, and a slot with a higher floor gets none
# demo_page: false          # true serves a synthetic news page with real ads, at /news

# --- The store
# redis_url:                # default: an embedded server
# data_dir:                 # adalloc-data for the embedded server; see docs/operating.md
# ledger_id:                # from `adalloc init`; a store with no ledger, or another, is then refused
# key_prefix: adalloc
# shards:                   # 1 for a new ledger, else as many as it has
# wait_for_replicas: 0      # replicas that must have a charge before it is answered
# max_clock_skew: 60s       # or off; a host whose clock is further from the store's is refused
# fsync: second             # or always; for the embedded server

# --- The event log; see docs/events.md
# event_log:                # a folder; default: none is written
# event_log_keep: off       # or a duration such as 90d, after which its files are deleted

# --- The pricing job
# price_every: 60s          # or off, where the job runs elsewhere
# sample_size: 50000        # impressions; give the service and the job the same
# solver: smoothed          # a presolve, then GLOP; or glop or pdlp, which get the whole LP
# gap: 0.0001               # of revenue, where a solve ends; a slow one may end wider, see docs/method.md
# solve_time_limit: 10m
# budget_margin: 0          # the LP sees each budget times (1 - this)
# traffic_curve:            # a table of shares by hour of the week; default: learned
# traffic_timezone: UTC     # the zone of that table's hours
