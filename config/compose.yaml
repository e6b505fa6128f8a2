# Three servers and a gateway on one Docker host. The first time only:
#   docker compose run --rm server1 logcabind --bootstrap
#   docker compose up -d --wait
#   docker compose exec server1 logcabin members add server2 server3
# Bootstrapping is left manual because a wiped server1 must rejoin the cluster, not found a second one.
# The console is at http://127.0.0.1:8254, and this prints its token: docker compose exec gateway cat token
name: logcabin

x-server: &server
  build: ..
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits:
    nofile: 65536

services:
  server1:
    <<: *server
    environment:
      LOGCABIN_SERVER_ID: "1"
      LOGCABIN_ADVERTISE_ADDRESSES: server1:5254
    ports: ["127.0.0.1:5254:5254"]
    volumes: ["server1:/var/lib/logcabin"]
  server2:
    <<: *server
    environment:
      LOGCABIN_SERVER_ID: "2"
      LOGCABIN_ADVERTISE_ADDRESSES: server2:5254
    ports: ["127.0.0.1:5255:5254"]
    volumes: ["server2:/var/lib/logcabin"]
  server3:
    <<: *server
    environment:
      LOGCABIN_SERVER_ID: "3"
      LOGCABIN_ADVERTISE_ADDRESSES: server3:5254
    ports: ["127.0.0.1:5256:5254"]
    volumes: ["server3:/var/lib/logcabin"]
  gateway:
    <<: *server
    environment:
      LOGCABIN_CLUSTER: server1,server2,server3
    # In a container it must listen beyond loopback, which needs a token. The first start draws one.
    command:
      - sh
      - -ec
      - |
        umask 077
        test -s token || node -p "crypto.randomBytes(32).toString('hex')" > token
        exec logcabin gateway --listen 0.0.0.0:8254 --token-file token
    healthcheck:
      test: ["CMD", "node", "-e", "fetch('http://127.0.0.1:8254/healthz').then((r) => process.exit(r.ok ? 0 : 1))"]
    stop_grace_period: 20s
    ports: ["127.0.0.1:8254:8254"]
    volumes: ["gateway:/var/lib/logcabin"]

volumes:
  gateway:
  server1:
  server2:
  server3:
