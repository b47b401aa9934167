"""What comes out of each wrapping, and why one is refused."""

import base64
import bz2
import gzip
import io
import lzma
import random
import tarfile
import tracemalloc
import zipfile
import zlib
from functools import partial

import pytest

from sfera.archives.entries import MAX_ENTRIES
from sfera.archives.forms import without_preamble
from sfera.archives.unpacking import XML, unpack
from sfera.protocol.faults import InvalidInput, TooLarge
from tests.support.wrappings import form, tar_gz, tarred, zipped

FILES = {"a.xml": b"<a>\r\n--cu\r\n</a>", "line/Zürich.XML": "<b/>".encode("utf-16")}
HOLDERS = {
    "zip": zipped,
    "stored zip": partial(zipped, method=zipfile.ZIP_STORED),
    "tar": tarred,
    "GNU tar": partial(tarred, form=tarfile.GNU_FORMAT),
    "tar.gz": tar_gz,
    "tar.bz2": lambda files: bz2.compress(tarred(files)),
    "tar.xz": lambda files: lzma.compress(tarred(files)),
    "form": form,
    "compressed form": lambda files: gzip.compress(form(files)),
}
each_holder = pytest.mark.parametrize("wrap", HOLDERS.values(), ids=HOLDERS)


def files_in(data, limit=100_000):
    return dict(unpack(data, XML, limit).members)


def refusal(data, kind=InvalidInput, limit=100_000):
    with pytest.raises(kind) as caught:
        files_in(data, limit)
    return str(caught.value)


@each_holder
def test_the_files_come_out_as_they_went_in(wrap):
    assert files_in(wrap(FILES)) == FILES


@pytest.mark.parametrize("wrap", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_lone_file_has_no_name(wrap):
    assert files_in(wrap(b"<a/>")) == {"": b"<a/>"}


def test_a_file_is_named_by_the_way_to_it():
    inner = {"b.xml.gz": gzip.compress(b"<b/>"), "deep.tgz": tar_gz({"./c.xml": "<c/>"})}
    assert list(files_in(form({"z": "<z/>", "all.zip": zipped(inner)}))) == [
        "z",
        "all.zip/b.xml.gz",
        "all.zip/deep.tgz/c.xml",
    ]


def test_names_are_distinct_printable_and_relative():
    files = [("a.xml", "<a/>"), ("a.xml", "<b/>"), ("/etc/\x1b[2J.xml", "<c/>")]
    assert list(files_in(tarred(files))) == ["a.xml", "a (2).xml", "etc/\\x1b[2J.xml"]


@pytest.mark.parametrize("wrap", [zipped, tar_gz])
def test_litter_is_passed_over_and_other_files_are_named(wrap):
    litter = dict.fromkeys(("__MACOSX/a.xml", "d/._a.xml", ".DS_Store", "d/Thumbs.db", "d/"), b"")
    contents = unpack(wrap(litter | {"d/a.xml": "<a/>", "notes.txt": "x" * 999}), XML, 10)
    assert contents.members == [("d/a.xml", b"<a/>")]
    assert contents.omission == "left out, as no .xml file: notes.txt"
    assert "holds no .xml file, only notes.txt" in refusal(wrap(litter | {"notes.txt": "x"}))


@each_holder
def test_the_limit_is_on_all_files_together(wrap):
    data = wrap({"a.xml": "<" * 600, "b.xml": "<" * 400})
    assert len(files_in(data, 1000)) == 2
    assert "more than 999 bytes, which is the limit (limits.push_bytes)" in refusal(data, TooLarge, 999)


@pytest.mark.parametrize("wrap", [gzip.compress, lambda data: zipped({"a.xml": data})], ids=["gzip", "zip"])
def test_no_more_is_unpacked_than_the_limit(wrap):
    data = wrap(bytes(30_000_000))
    tracemalloc.start()
    try:
        refusal(data, TooLarge)
        assert tracemalloc.get_traced_memory()[1] < 6_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("wrap", [partial(zipped, method=zipfile.ZIP_STORED), form], ids=["zip", "form"])
def test_too_many_files_are_refused(wrap):
    data = wrap({f"{number}.xml": b"" for number in range(MAX_ENTRIES + 1)})
    assert f"more than {MAX_ENTRIES} files" in refusal(data, TooLarge)


def test_nesting_has_a_limit():
    data = b"<a/>"
    for _ in range(5):
        data = gzip.compress(data)
    assert files_in(data) == {"": b"<a/>"}
    assert "inside 5 others" in refusal(gzip.compress(data), TooLarge)


@each_holder
def test_one_that_is_cut_short_gives_all_its_files_or_is_refused(wrap):
    data, refused = wrap(FILES), 0
    for end in range(min(300, len(data) // 2), len(data), 1 + len(data) // 400):
        try:
            assert files_in(data[:end]) == FILES
        except InvalidInput as error:
            assert "damaged or cut short" in str(error)
            refused += 1
    assert refused


def test_a_tar_archive_that_ends_between_two_files_is_refused():
    assert "tar archive is damaged or cut short" in refusal(tarred(FILES)[:1024])


@each_holder
def test_no_damage_raises_anything_else(wrap):
    data, dice, refused = wrap(FILES), random.Random(1), 0
    for _ in range(300):
        damaged = bytearray(data)
        damaged[dice.randrange(min(len(data), 2000))] = dice.randrange(256)
        try:
            files_in(bytes(damaged))
        except InvalidInput:
            refused += 1
    assert refused


def encrypted():
    data = bytearray(zipped({"a.xml": "<a/>"}))
    data[data.index(b"PK\x01\x02") + 8] |= 1
    return bytes(data)


def with_link():
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        link = tarfile.TarInfo("a.xml")
        link.type, link.linkname = tarfile.SYMTYPE, "elsewhere.xml"
        archive.addfile(link)
    return packed.getvalue()


REFUSED = {
    "a.xml: it is encrypted": encrypted(),
    "a.xml: it is packed with bzip2": zipped({"a.xml": "<a/>"}, zipfile.ZIP_BZIP2),
    "a.xml: in the tar archive, this is a link": with_link(),
    "a.xml: the zip archive is damaged": zipped({"a.xml": "<a/>"}, zipfile.ZIP_STORED).replace(b"<a", b"<b"),
    "office document": zipped({"[Content_Types].xml": "<a/>"}),
    "zip archive holds no .xml file": zipped({}),
    "b.7z: this 7z archive cannot be read": zipped({"b.7z": b"7z\xbc\xaf\x27\x1c\0\4"}),
    "rar archive cannot be read": b"Rar!\x1a\x07\x01\0",
    "zstd file cannot be read": b"\x28\xb5\x2f\xfd\0",
    "zlib (deflate) stream cannot be read": zlib.compress(b"<a/>"),
    "must end in CR LF": form({"a.xml": "<a/>"}).replace(b"\r", b""),
    "field 'file' of the multipart form is no file": form({"": "true"}).replace(b'; filename=""', b""),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_by_name(cause):
    assert cause in refusal(REFUSED[cause])


def test_a_form_may_have_a_preamble_plain_fields_base64_and_no_chosen_file():
    parts = [
        b'Content-Disposition: form-data; name="typed"\r\n\r\n<a/>',
        b'Content-Disposition: form-data; name="more"; filename=""\r\n\r\n',
        b"Content-Transfer-Encoding: base64\r\n\r\n" + base64.encodebytes(b"<b/>"),
    ]
    body = b"\r\n--cut\r\n".join([b"Some words.", *parts]) + b"\r\n--cut--"
    assert files_in(without_preamble(body, 'multipart/mixed; boundary="cut"')) == {
        "typed": b"<a/>",
        "part 3": b"<b/>",
    }
