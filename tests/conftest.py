import os
from pathlib import Path

from hypothesis import HealthCheck, settings

if "SFERA_XSD_DIR" in os.environ:
    os.environ["UIC_XSD_DIR"] = os.environ["SFERA_XSD_DIR"]
for name in [name for name in os.environ if name.startswith("SFERA_")]:
    del os.environ[name]
# Nor may a schema that the user has installed take over.
os.environ["XDG_DATA_HOME"] = str(Path(__file__).with_name("nothing-installed"))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.fixtures"]
