"""Archives and forms, each from a mapping of names to contents."""

import gzip
import io
import tarfile
import zipfile


def _encoded(files):
    pairs = files.items() if isinstance(files, dict) else files
    return [(name, content.encode() if isinstance(content, str) else content) for name, content in pairs]


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name, content in _encoded(files):
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(files, form=tarfile.PAX_FORMAT):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w", format=form) as archive:
        for name, content in _encoded(files):
            info = tarfile.TarInfo(name)
            info.size, info.type = len(content), tarfile.DIRTYPE if name.endswith("/") else tarfile.REGTYPE
            archive.addfile(info, io.BytesIO(content))
    return packed.getvalue()


def tar_gz(files):
    return gzip.compress(tarred(files))


def form(files):
    head = b'--cut\r\nContent-Disposition: form-data; name="file"; filename="%s"\r\n\r\n'
    parts = (head % name.encode() + content + b"\r\n" for name, content in _encoded(files))
    return b"".join(parts) + b"--cut--\r\n"
