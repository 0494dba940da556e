# Two replicas on PostgreSQL, behind Caddy. Copy .env.example to .env, fill it in with its last
# two settings, then:
#   docker compose up -d --build

x-logging: &logging
  driver: json-file
  options: {max-size: 10m, max-file: "5"}

x-replica: &replica
  build:
    context: ..
    dockerfile: docker/Dockerfile
  env_file: .env
  environment:
    COINHOOK_DATABASE: postgres://coinhook:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}@postgres/coinhook
    # The port is not published, so only this project's containers can reach it.
    COINHOOK_TRUSTED_PROXIES: 10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
  depends_on:
    postgres:
      condition: service_healthy
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s # above shutdown_grace
  logging: *logging
  restart: unless-stopped

services:
  # Either console shows everything. Both are for this machine only.
  coinhook:
    <<: *replica
    ports: ["127.0.0.1:8081:8081"]
  coinhook-2:
    <<: *replica
    ports: ["127.0.0.1:8082:8081"]

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: coinhook
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=coinhook]
      interval: 3s
      retries: 20
    volumes:
      - postgres:/var/lib/postgresql/data
    logging: *logging
    restart: unless-stopped

  caddy:
    image: caddy:2
    environment:
      DOMAIN: ${DOMAIN:?set DOMAIN in .env}
      UPSTREAMS: coinhook:8080 coinhook-2:8080
    ports: ["80:80", "443:443"]
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data
    logging: *logging
    restart: unless-stopped

volumes:
  postgres:
  certificates:
