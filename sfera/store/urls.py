"""A database's URL, which for PostgreSQL may name several servers."""

import re
from typing import Final
from urllib.parse import unquote

import sqlalchemy as sa

_HOST_LIST: Final = re.compile(r"(postgres[^:/]*://(?:[^/?]*@)?)([^/?@]*,[^/?@]*)([/?][^@]*)?")
_HOST: Final = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]]+))(?::([0-9]{1,5}))?")
_PORT: Final = "5432"


def parse_url(text: str) -> sa.URL:
    """Raises ValueError, which does not quote the URL."""
    try:
        url = _with_hosts_in_query(text.replace("postgres://", "postgresql://", 1))
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unreadable")
    backend = url.get_backend_name()
    if backend == "postgresql" or (backend == "sqlite" and url.database not in (None, "", ":memory:")):
        return url
    raise ValueError(
        "the database URL must be postgresql://USER@HOST/NAME or sqlite:///FILE;"
        " several servers are written as HOST:PORT,HOST:PORT"
    )


def _with_hosts_in_query(text: str) -> sa.URL:
    """SQLAlchemy reads several servers only from the query, and wants a port for each."""
    if listed := _HOST_LIST.fullmatch(text):
        url = sa.make_url(listed[1] + (listed[3] or ""))
        servers = [_server(each) for each in listed[2].split(",")]
    else:
        url = sa.make_url(text)
        servers = _in_query(url)
    if len(servers) < 2:
        return url
    hosts, ports = (",".join(each) for each in zip(*servers, strict=True))
    # Without this, the first server that answers is taken, even if it is a standby.
    return url.set(query={"target_session_attrs": "read-write", **url.query, "host": hosts, "port": ports})


def _server(text: str, port: str = _PORT) -> tuple[str, str]:
    if (found := _HOST.fullmatch(text)) is None:
        raise ValueError
    return unquote(found[1] or found[2]), found[3] or port


def _in_query(url: sa.URL) -> list[tuple[str, str]]:
    hosts, ports = (",".join(url.normalized_query.get(name, ())).split(",") for name in ("host", "port"))
    if len(hosts) < 2:
        return []
    return [
        (host, port or _PORT) if host.count(":") > 1 and host[0] != "[" else _server(host, port or _PORT)
        for host, port in zip(hosts, ports * len(hosts) if len(ports) == 1 else ports, strict=True)
    ]


def describe(url: sa.URL) -> str:
    """Of PostgreSQL: without the password and the options, but with all servers."""
    bare = url.set(drivername="postgresql", query={})
    if not (servers := _in_query(url)):
        return bare.render_as_string(hide_password=True)
    listed = ",".join(f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in servers)
    return f"postgresql://{f'{url.username}@' if url.username else ''}{listed}/{url.database or ''}"
