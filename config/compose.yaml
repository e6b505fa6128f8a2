# Three servers and a gateway on one Docker host. In this folder, run: docker compose up --detach --wait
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
  environment:
    LOGCABIN_INITIAL_MEMBERS: server1, server2, server3

services:
  server1:
    <<: *server
    hostname: server1
    ports: ["127.0.0.1:5254:5254"]
    volumes: ["server1:/var/lib/logcabin"]
  server2:
    <<: *server
    hostname: server2
    ports: ["127.0.0.1:5255:5254"]
    volumes: ["server2:/var/lib/logcabin"]
  server3:
    <<: *server
    hostname: server3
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
