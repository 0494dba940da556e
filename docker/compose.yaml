# coinhook on SQLite, behind Caddy. Copy .env.example to .env, fill it in, then:
#   docker compose up -d --build

x-logging: &logging
  driver: json-file
  options: {max-size: 10m, max-file: "5"}

services:
  coinhook:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    env_file: .env
    # A shop on PostgreSQL must not start here: on a new, empty store, its payments would complete again.
    entrypoint:
      - sh
      - -c
      - |
        [ -z "$$POSTGRES_PASSWORD" ] && exec coinhook "$$@"
        echo "POSTGRES_PASSWORD is set. Put COMPOSE_FILE=compose.postgres.yaml into .env, or for SQLite empty the password." >&2
        exit 2
      - coinhook
    command: [serve]
    environment:
      # The port is not published, so only this project's containers can reach it.
      COINHOOK_TRUSTED_PROXIES: 10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
    ports:
      - 127.0.0.1:8081:8081 # the console, for this machine only
    volumes:
      - data:/data
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s # above shutdown_grace
    logging: *logging
    restart: unless-stopped

  caddy:
    image: caddy:2
    environment:
      DOMAIN: ${DOMAIN:?set DOMAIN in .env}
      UPSTREAMS: coinhook:8080
    ports: ["80:80", "443:443"]
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data
    logging: *logging
    restart: unless-stopped

volumes:
  data:
  certificates:
