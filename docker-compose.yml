# Needs three secrets of your own, for example in .env; see docs/operating.md.

x-adalloc: &adalloc
  build: .
  image: adalloc
  init: true
  read_only: true
  tmpfs: [/tmp]
  environment:
    ADALLOC_REDIS_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD}@redis:6379
    ADALLOC_TOKEN: ${ADALLOC_TOKEN:?set ADALLOC_TOKEN}
    ADALLOC_ADMIN_TOKEN: ${ADALLOC_ADMIN_TOKEN:?set ADALLOC_ADMIN_TOKEN}

services:
  redis:
    image: redis:7
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?set REDIS_PASSWORD}
      - --appendonly
      - "yes"
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 60
    volumes:
      - ledger:/data
    restart: unless-stopped

  service:
    <<: *adalloc
    command: [serve, --workers, "2", --price-every, "off"]
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - service:/data
      - ./config:/app/config:ro
    depends_on:
      redis: { condition: service_healthy }
    stop_grace_period: 25s
    restart: unless-stopped

  pricing:
    <<: *adalloc
    command: [price, --every, 60s]
    healthcheck:
      test: [CMD, adalloc, price, --check]
      interval: 60s
      timeout: 20s
    depends_on:
      service: { condition: service_healthy }
    restart: unless-stopped

  locust:
    <<: *adalloc
    build: { context: ., target: locust }
    image: adalloc-locust
    profiles: [loadtest]
    command: [loadtest, --url, "http://service:8000"]
    depends_on:
      service: { condition: service_healthy }

volumes:
  ledger:
  service:
