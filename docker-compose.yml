# Two front doors and two gateways on one Mosquitto and one PostgreSQL, with tokens and TLS.
# See docs/operations.md.

x-sfera: &sfera
  build: .
  networks: [inside, outside]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-door: &door
  <<: *sfera
  command: [door]
  environment:
    SFERA_CONFIG: config/gateway.toml
    SFERA_BROKER: mqtts://sfera-door@mosquitto:8884
    SFERA_COMPANY: ${SFERA_COMPANY:-9901}
  volumes:
    - ./config:/srv/sfera/config:ro
    - door-secrets:/srv/sfera/secrets:ro
  ulimits:
    nofile: 65536
  depends_on:
    mosquitto: {condition: service_healthy}
  healthcheck:
    test: [CMD, python, -c, 'import socket; socket.create_connection(("127.0.0.1", 8883), 3).close()']
    interval: 10s
    timeout: 5s
    start_period: 30s

x-gateway: &gateway
  <<: *sfera
  command: [serve]
  environment:
    SFERA_CONFIG: config/gateway.toml
    SFERA_CA_FILE: secrets/ca.pem
    SFERA_COMPANY: ${SFERA_COMPANY:-9901}
  volumes:
    - ./config:/srv/sfera/config:ro
    - secrets:/srv/sfera/secrets:ro
    - backups:/srv/sfera/backups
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
    command: [secrets, secrets, --door, door-secrets, --name, mosquitto, --name, "${PUBLIC_NAME:-localhost}"]
    volumes:
      - secrets:/srv/sfera/secrets
      - door-secrets:/srv/sfera/door-secrets
    network_mode: none

  mosquitto:
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    working_dir: /mosquitto
    volumes:
      - ./config/mosquitto-behind-door.conf:/mosquitto/config/mosquitto.conf:ro
      - secrets:/mosquitto/secrets:ro
    networks: [inside]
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

  door-1:
    <<: *door
    ports: ["8883:8883", "8443:8443"]

  door-2:
    <<: *door
    ports: ["8885:8883", "8445:8443"]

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
  door-secrets: {}
  database: {}
  backups: {}
