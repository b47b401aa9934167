FROM python:3.12-slim AS build
COPY pyproject.toml README.md /source/
COPY sfera /source/sfera
COPY xsd /source/xsd
COPY samples /source/samples
RUN python -m venv /opt/sfera && /opt/sfera/bin/pip install --no-cache-dir "/source[postgres,geo,opcua]"

FROM python:3.12-slim
COPY --from=build /opt/sfera /opt/sfera
# 1883 is also the user of Mosquitto's image, so that both can read one volume of secrets.
RUN useradd --uid 1883 --home-dir /srv/sfera --no-create-home sfera \
    && install -d -o 1883 -m 700 /srv/sfera /srv/sfera/secrets /srv/sfera/door-secrets \
        /srv/sfera/backups /srv/sfera/sfera-data
ENV PATH=/opt/sfera/bin:$PATH
USER 1883
WORKDIR /srv/sfera
EXPOSE 1883 8080
ENTRYPOINT ["sfera"]
CMD ["serve", "--host", "0.0.0.0"]
