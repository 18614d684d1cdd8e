# docker compose up --build, then open http://127.0.0.1:8080/
#
# The services listen on the compose network with no token, and their ports are published on this
# machine's loopback only. Redis is not published.
x-service: &service
  image: aerocell:local
  pull_policy: never
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import os, urllib.request as r; r.urlopen("http://127.0.0.1:%s/ric/v1/health/ready" % os.environ["AEROCELL_PORT"])
    interval: 5s
    timeout: 3s
    start_period: 120s

x-listen: &listen
  AEROCELL_HOST: 0.0.0.0
  AEROCELL_ALLOW_ANONYMOUS: "true"

services:
  redis:
    image: redis:7.4-alpine
    command: [redis-server, --port, "6379", --dir, /data, --appendonly, "yes", --appendfsync, always]
    restart: unless-stopped
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, -p, "6379", ping]
      interval: 5s
      timeout: 3s

  xapp:
    <<: *service
    build: {context: ., dockerfile: deploy/Dockerfile}
    command: [xapp]
    environment:
      <<: *listen
      AEROCELL_PORT: "8080"
      AEROCELL_E2_PORT: "36421"
      AEROCELL_REDIS_URL: redis://redis:6379
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:36421:36421"]

  rapp:
    <<: *service
    command: [rapp]
    environment:
      <<: *listen
      AEROCELL_PORT: "8081"
      AEROCELL_REDIS_URL: redis://redis:6379
      AEROCELL_DATA_DIR: /data
    ports: ["127.0.0.1:8081:8081"]
    volumes: ["maps:/data"]

  emulator:
    <<: *service
    command: [emulator]
    environment:
      <<: *listen
      AEROCELL_PORT: "8082"
      AEROCELL_XAPP: xapp:36421
      AEROCELL_RAPP: http://rapp:8081
      AEROCELL_SCENARIO: corridor
      AEROCELL_DURATION: inf

volumes:
  redis:
  maps:
