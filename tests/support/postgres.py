"""A real PostgreSQL, a standby of it or a PgBouncer before it, on a free loopback port."""

import itertools
import os
import pwd
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.support.processes import held_port, is_listening, wait_for

_FOUND = sorted(
    Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: int(path.parts[-3].split(".")[0])
)
INITDB = _FOUND[-1] if _FOUND else shutil.which("initdb")
NO_POSTGRES = "PostgreSQL is not installed; install the system's package `postgresql`"
needs_postgres = pytest.mark.skipif(INITDB is None, reason=NO_POSTGRES)
PGBOUNCER = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
needs_pgbouncer = pytest.mark.skipif(PGBOUNCER is None, reason="install the system's package `pgbouncer`")


class Postgres:
    def __init__(self, settings=("fsync=off",), primary=None):
        self._primary = primary
        # It does not run as root, and another user cannot enter pytest's directories.
        self._user = "postgres" if os.geteuid() == 0 else None
        self._directory = Path(tempfile.mkdtemp(prefix="sfera-postgres-"))
        if self._user:
            os.chown(self._directory, pwd.getpwnam(self._user).pw_uid, -1)
        self._numbers, self._settings, self._held = itertools.count(), settings, ExitStack()
        self.port = self._held.enter_context(held_port())

    def _run(self, program, *arguments, check=True):
        command = [Path(INITDB).with_name(program), "-D", self._directory / "data", *arguments]
        done = subprocess.run(command, user=self._user, cwd="/", capture_output=True, text=True, check=False)
        assert done.returncode == 0 or not check, done.stdout + done.stderr

    def start(self):
        settings = (
            f"port={self.port}",
            "listen_addresses=127.0.0.1",
            "unix_socket_directories=",
            *self._settings,
        )
        options = " ".join(f"-c {setting}" for setting in settings)
        self._run("pg_ctl", "start", "--wait", "--log", self._directory / "log", "-o", options)

    def stop(self):
        """As in a crash: nothing is tidied up."""
        self._run("pg_ctl", "stop", "--mode", "immediate", check=False)

    def execute(self, statement, url=None):
        import psycopg

        with psycopg.connect(url or self._url("postgres"), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def catch_up(self):
        """For a standby: waits until it has all that its primary has written."""
        ((position,),) = self._primary.execute("SELECT pg_current_wal_lsn()::text")
        wait_for(
            lambda: self.execute(f"SELECT pg_last_wal_replay_lsn() >= '{position}'")[0][0], "the standby"
        )

    def promote(self):
        self._run("pg_ctl", "promote", "--wait")

    def spoil(self, url, table, junk):
        """Overwrites the start of a table's file, while the server is stopped."""
        ((path,),) = self.execute(f"SELECT pg_relation_filepath('{table}')", url)
        self._run("pg_ctl", "stop", "--mode", "fast")
        with (self._directory / "data" / path).open("r+b") as file:
            file.write(junk)
        self.start()

    def demand_password(self, password):
        self.execute(f"ALTER USER sfera PASSWORD '{password}'")
        (self._directory / "data/pg_hba.conf").write_text("host all all 127.0.0.1/32 scram-sha-256\n")
        self._run("pg_ctl", "reload")

    def _url(self, name):
        return f"postgresql://sfera@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        name = f"sfera_{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def __enter__(self):
        if self._primary:
            options = ("--write-recovery-conf", "--checkpoint=fast", "--no-sync")
            self._run("pg_basebackup", "--dbname", self._primary._url("postgres"), *options)
        else:
            self._run(
                "initdb", "--username=sfera", "--auth=trust", "--no-sync", "--encoding=UTF8", "--locale=C"
            )
        self.start()
        return self

    def __exit__(self, *_):
        with self._held:
            self.stop()
        shutil.rmtree(self._directory)


@contextmanager
def pgbouncer(url, **settings):
    """Gives the URL of the same database through it."""
    server = urlsplit(url)
    with tempfile.TemporaryDirectory() as folder, held_port() as port:
        Path(folder).chmod(0o755)
        own = {"listen_addr": "127.0.0.1", "listen_port": port, "unix_socket_dir": "", "auth_type": "any"}
        lines = (f"{name} = {value}" for name, value in (own | settings).items())
        databases = f"[databases]\n* = host=127.0.0.1 port={server.port} user={server.username}"
        (file := Path(folder, "pgbouncer.ini")).write_text("\n".join([databases, "[pgbouncer]", *lines, ""]))
        with subprocess.Popen(
            [PGBOUNCER, "-q", file], user="postgres" if os.geteuid() == 0 else None
        ) as process:
            try:
                wait_for(lambda: is_listening(port), "PgBouncer")
                yield url.replace(f":{server.port}/", f":{port}/")
            finally:
                process.kill()
