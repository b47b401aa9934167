# Two gateways on one Mosquitto and one PostgreSQL, with tokens and TLS. See docs/operations.md.

x-gateway: &gateway
  build: .
  command: [serve]
  environment:
    SFERA_CONFIG: config/gateway.toml
    SFERA_CA_FILE: secrets/ca.pem
    SFERA_COMPANY: ${SFERA_COMPANY:-9901}
  volumes:
    - ./config:/srv/sfera/config:ro
    - secrets:/srv/sfera/secrets:ro
    - backups:/srv/sfera/backups
  networks: [inside, outside]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  depends_on:
    mosquitto: {condition: service_healthy}
    postgres: {condition: service_healthy}
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - >-
        import ssl, urllib.request as web;
        web.urlopen("https://localhost:8080/readyz", context=ssl.create_default_context(cafile="secrets/ca.pem"))
    interval: 10s
    timeout: 5s
    start_period: 30s

services:
  secrets:
    build: .
    command: [secrets, secrets, --name, mosquitto, --name, "${PUBLIC_NAME:-localhost}"]
    volumes:
      - secrets:/srv/sfera/secrets
    network_mode: none

  mosquitto:
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    working_dir: /mosquitto
    volumes:
      - ./config/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - secrets:/mosquitto/secrets
    networks: [inside, outside]
    ports: ["8883:8883", "8443:8443"]
    ulimits:
      nofile: 65536
    restart: unless-stopped
    depends_on:
      secrets: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "8884"]
      interval: 10s

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: sfera
      POSTGRES_PASSWORD_FILE: /secrets/database-password
    volumes:
      - database:/var/lib/postgresql/data
      - secrets:/secrets:ro
    networks: [inside]
    restart: unless-stopped
    depends_on:
      secrets: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sfera]
      interval: 5s

  gateway-1:
    <<: *gateway
    ports: ["8080:8080"]

  gateway-2:
    <<: *gateway
    ports: ["8081:8080"]

networks:
  inside: {internal: true}
  outside: {}

volumes:
  secrets: {}
  database: {}
  backups: {}
