"""Where `xsd/` and `samples/` are: inside the package once installed, beside it in a checkout."""

from pathlib import Path


def resource_dir(name: str) -> Path:
    package = Path(__file__).parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name
