from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sfera.protocol.faults import InvalidInput, TooLarge
from sfera.protocol.xmlio import content_digest, drop_schema_hints, escape, fault_at, parse, pretty, serialize

xml_text = st.text(st.characters(exclude_categories=("Cs", "Cc", "Cn")) | st.sampled_from(" \t\r\n<>&\"']"))
CLEAN = '<a x="é">\n  <b>Zürich</b>\n  <c/>\n</a>'


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{CLEAN}'


@pytest.mark.parametrize(
    "data",
    [
        declared("UTF-8").encode("utf-8-sig"),
        declared("UTF-8").encode("utf-16"),
        declared("UTF-16").encode("utf-16-be"),
        declared("UTF-16").encode("utf-16-le"),
        declared("utf-16").encode(),
        declared("UTF-32").encode("utf-32"),
        declared("ISO-8859-1").encode("latin-1"),
        declared("windows-1252").encode("cp1252"),
        declared("UTF-8").replace("\n", "\r\n").encode(),
        declared("UTF-8").replace("<c/>", "<!-- <!DOCTYPE --> <c/> <?editor x?>").encode(),
    ],
)
def test_an_ordinary_file_reads_as_a_clean_one(data):
    root = parse(data)
    assert serialize(root) == '<a x="é"><b>Zürich</b><c/></a>'.encode()
    assert fault_at(root[1], "why").line == 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "rest",
    [
        "<!DOCTYPE a><a/>",
        '<!DOCTYPE a [<!ENTITY e "x"><!ENTITY f "&e;&e;">]><a b="&f;">&f;</a>',
        '<!DOCTYPE a [<!ENTITY e SYSTEM "{file}">]><a>&e;</a>',
        '<!DOCTYPE a SYSTEM "{file}"><a/>',
    ],
)
def test_a_doctype_is_refused(tmp_path, encoding, rest):
    (tmp_path / "other").write_text("text")
    text = "<?xml version='1.0'?>\n<!-- -->\n" + rest.format(file=tmp_path / "other")
    with pytest.raises(InvalidInput, match=r"^line 3: a DOCTYPE is not allowed$"):
        parse(text.encode(encoding))


def test_a_doctype_is_refused_in_an_encoding_that_hides_it():
    with pytest.raises(InvalidInput, match=r"DOCTYPE|Unsupported encoding"):
        parse(b'<?xml version="1.0" encoding="UTF-7"?>+ADw-!DOCTYPE a><a/>')


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b" \n", "there is no content"),
        (b"<a>\n&nbsp;</a>", "line 2: not well-formed XML: Entity 'nbsp'"),
        (b"<a><!-- <!DOCTYPE -->\n<b></a>", "line 2: not well-formed"),
        (b"<a>\xe9</a>", "save it as UTF-8"),
        (b"\xff\xfe<\0a", "not valid utf-16"),
    ],
)
def test_broken_input_is_refused_with_its_cause(data, words):
    with pytest.raises(InvalidInput, match=words):
        parse(data)


@pytest.mark.parametrize("depth", [65, 5000])
def test_depth_is_limited(depth):
    assert len(list(parse(b"<a>" * 64 + b"</a>" * 64).iter())) == 64
    with pytest.raises(TooLarge, match="more than 64 deep"):
        parse(b"<a>" * depth + b"</a>" * depth)


@pytest.mark.parametrize(
    ("written", "text"),
    [
        (" ", " "),
        (" " * 500, " " * 500),
        (" \r\n x", " \n x"),
        (" <!-- note --> x", "  x"),
        (" <?editor?> x", "  x"),
        (" <![CDATA[<x>]]> ", " <x> "),
        (" &amp; ", " & "),
        ("\u00a0", "\u00a0"),
    ],
)
def test_spaces_in_a_text_survive(written, text):
    root = parse(f"<a>\n <b>{written}</b>\n</a>".encode())
    assert (root.text, root[0].text, root[0].tail) == (None, text, None)
    assert parse(pretty(root))[0].text == text


@given(xml_text)
def test_escaped_text_comes_back_unchanged(text):
    root = parse(serialize(parse(f'<a b="{escape(text)}">{escape(text)}</a>'.encode())))
    assert (root.get("b"), root.text or "") == (text, text)


@given(st.text(st.characters()))
def test_any_text_can_be_escaped(text):
    assert len(parse(f"<a>{escape(text)}</a>".encode()).text or "") == len(text)


@given(st.binary(max_size=6), st.integers(0, 90), st.sampled_from(["utf-8", "utf-16"]))
def test_damaged_bytes_are_refused_or_read_as_something_that_can_be_written(noise, at, encoding):
    data, root = declared("UTF-8").encode(encoding), None
    with suppress(InvalidInput):
        root = parse(data[:at] + noise + data[at + 1 :])
    assert root is None or content_digest(parse(serialize(root))) == content_digest(root)


def test_the_digest_sees_content_and_not_layout():
    def digest(data):
        root = parse(data)
        drop_schema_hints(root)
        return content_digest(root)

    hint = b'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="s.xsd"'
    plain = digest(b'<a x="1" y="2"><b>t</b><c/></a>')
    assert digest(b"<a y='2' x='1' %s>\n <b>t</b><!-- c -->\n <c>\n </c>\n</a>" % hint) == plain
    assert digest(b'<a x="1" y="2"><b>t </b><c/></a>') != plain
    assert digest(b'<a x="1" y="3"><b>t</b><c/></a>') != plain
