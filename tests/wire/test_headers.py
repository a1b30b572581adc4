import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaot_gateway.errors import BadRequest
from jaot_gateway.wire.headers import (
    CHUNKED,
    RawHeaders,
    ReplyHeaders,
    RequestHeaders,
    by_name,
    encode,
    list_items,
)

pair_lists = st.lists(
    st.tuples(
        st.sampled_from([b"A", b"a", b"Set-Cookie", b"set-cookie", b"X_1"]),
        st.sampled_from([b"", b"1", b"a, b", b"a: b", b"caf\xe9"]),
    )
)


def headers(*lines, is_http11=True):
    pairs = [tuple(line.encode().split(b": ")) for line in lines]
    return RequestHeaders([(b"Host", b"test"), *pairs], is_http11)


@given(pair_lists)
def test_repeats_are_joined_in_order(pairs):
    assert by_name(pairs) == {
        name.lower(): b", ".join(value for each, value in pairs if each.lower() == name.lower())
        for name, _ in pairs
    }


@given(pair_lists)
def test_pairs_survive_being_a_block_of_lines(pairs):
    assert ReplyHeaders(encode(pairs), has_length=False).pairs == pairs


def test_a_list_may_have_spaces_and_empty_items():
    assert list_items(b" a,,\tb c , ") == [b"a", b"b c"]


@pytest.mark.parametrize("make", [RawHeaders, lambda pairs: ReplyHeaders(encode(pairs), False)])
def test_tornado_s_interface_ignores_case_and_keeps_it(make):
    raw = make([(b"a-B", b"1"), (b"C", b"2"), (b"A-b", b"3")])
    assert (raw["A-B"], raw.get_list("a-b"), raw.get("D")) == ("1,3", ["1", "3"], None)
    assert (list(raw), len(raw), "c" in raw, "d" in raw) == (["a-b", "c"], 2, True, False)
    raw["A-B"] = "4"
    raw.add("c", "5")
    assert list(raw.get_all()) == [("C", "2"), ("A-B", "4"), ("c", "5")]


@pytest.mark.parametrize(
    ("lines", "length"),
    [([], 0), (["content-length: 007"], 7), (["Transfer-Encoding: Chunked"], CHUNKED)],
)
def test_the_body_s_length(lines, length):
    assert headers(*lines).body_length == length


@given(
    st.lists(st.sampled_from(["5", "0", "5, 5", "+5", "1_0", "", "1" * 19]), max_size=2),
    st.lists(st.sampled_from(["chunked", "gzip", "gzip, chunked", "chunked, chunked"]), max_size=2),
    st.booleans(),
)
def test_only_framing_with_one_meaning_is_taken(lengths, codings, is_http11):
    lines = [f"Content-Length: {each}" for each in lengths]
    lines += [f"Transfer-Encoding: {each}" for each in codings]
    clear = [[], ["Content-Length: 5"], ["Content-Length: 0"]]
    if lines in clear or (is_http11 and lines == ["Transfer-Encoding: chunked"]):
        headers(*lines, is_http11=is_http11)
    else:
        with pytest.raises(BadRequest):
            headers(*lines, is_http11=is_http11)


@pytest.mark.parametrize("host", [b"a", b"A.example.com.", b"a_b:80", b"10.0.0.1:", b"[::1]:8080"])
def test_a_host(host):
    assert RequestHeaders([(b"HOST", host)], is_http11=True).host == host


@pytest.mark.parametrize(
    "host", [b"a:b", b"a:80:80", b"::1", b"u@a", b"a/", b"a\n", b"\xe9", b"%61"]
)
@pytest.mark.parametrize("is_http11", [True, False])
def test_what_is_no_host(host, is_http11):
    with pytest.raises(BadRequest, match="Host"):
        RequestHeaders([(b"Host", host)], is_http11)


@pytest.mark.parametrize(
    ("lines", "on_http11", "on_http10"),
    [
        ([], True, False),
        (["Connection: Keep-Alive"], True, True),
        (["Connection: TE, Close"], False, False),
        (["Connection: keep-alive", "Connection: close"], False, False),
    ],
)
def test_keep_alive(lines, on_http11, on_http10):
    assert headers(*lines).keep_alive is on_http11
    assert headers(*lines, is_http11=False).keep_alive is on_http10


@pytest.mark.parametrize(
    ("lines", "wanted"),
    [
        (["Connection: keep-alive, Upgrade", "Upgrade: WebSocket"], True),
        (["Upgrade: websocket"], False),
        (["Connection: upgrade", "Upgrade: websocket, h2c"], False),
        (["Connection: upgrade", "Upgrade: websocket", "Content-Length: 1"], False),
    ],
)
def test_what_asks_for_a_websocket(lines, wanted):
    assert headers(*lines).wants_websocket is wanted
    assert not headers(*lines, is_http11=False).wants_websocket
