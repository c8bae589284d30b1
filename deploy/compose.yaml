# docs/deploying.md has the steps. The two passwords come from a file .env beside this one.
name: precede

services:
  precede:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      PRECEDE_DB: postgresql://precede:${DB_PASSWORD:?set it in .env}@postgres/precede
      PRECEDE_BROKER: mqtt://precede:${BROKER_PASSWORD:?set it in .env}@mosquitto
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - state:/var/lib/precede
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    init: true
    restart: unless-stopped
    depends_on:
      postgres:
        condition: service_healthy
      mosquitto:
        condition: service_started

  mosquitto:
    image: eclipse-mosquitto:2.0.22  # 2.1 deprecates acl_file and password_file
    environment:
      BROKER_PASSWORD: ${BROKER_PASSWORD:?set it in .env}
    # It gives the daemon its login, and leaves those of the rigs as they are.
    command:
      - sh
      - -ec
      - |
        umask 077
        touch /mosquitto/data/passwords
        mosquitto_passwd -b /mosquitto/data/passwords precede "$$BROKER_PASSWORD"
        chown -R mosquitto:mosquitto /mosquitto/data
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    ports:
      - "1883:1883"
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - broker:/mosquitto/data
    restart: unless-stopped

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: precede
      POSTGRES_PASSWORD: ${DB_PASSWORD:?set it in .env}
      POSTGRES_INITDB_ARGS: --data-checksums --encoding=UTF8
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=precede]
      interval: 5s
      retries: 20
    volumes:
      - database:/var/lib/postgresql/data
    restart: unless-stopped

volumes:
  state:
  broker:
  database:
