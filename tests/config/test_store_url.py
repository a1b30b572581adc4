from pathlib import Path
from urllib.parse import quote

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from jaot_gateway.config.loader import ConfigError, parse_config
from jaot_gateway.config.store_url import Login, StoreUrl, parse_store_url
from jaot_gateway.config.values import Address
from tests.support.gateway import SECRET

A, B = Address("a", 1), Address("b", 2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("redis://Cache", StoreUrl("single", (Address("cache", 6379),))),
        ("redis://[::1]:7000/3", StoreUrl("single", (Address("::1", 7000),), db=3)),
        ("rediss://u:p@ss@a:1/", StoreUrl("single", (A,), tls=True, login=Login("u", "p@ss"))),
        (
            "unix://:pw@/run/a%20b.sock?db=2",
            StoreUrl("single", (Path("/run/a b.sock"),), db=2, login=Login(None, "pw")),
        ),
        ("redis+cluster://a:1,b:2", StoreUrl("cluster", (A, B))),
        ("rediss+cluster://a:1,b:2/0", StoreUrl("cluster", (A, B), tls=True)),
        (
            "redis+sentinel://a:1,b/main/4?sentinel_username=s&sentinel_password=x%26+y",
            StoreUrl(
                "sentinel",
                (A, Address("b", 26379)),
                db=4,
                primary_name="main",
                sentinel_login=Login("s", "x&+y"),
            ),
        ),
    ],
)
def test_urls_are_read(text, expected):
    assert parse_store_url(text) == expected


@given(st.text(min_size=1))
def test_any_escaped_password_comes_through(password):
    escaped = quote(password, safe="")
    url = parse_store_url(f"redis+sentinel://:{escaped}@a:1/main?sentinel_password={escaped}")
    assert url.login.password == url.sentinel_login.password == password


@given(st.text(":/?#@,&=[]%1a", max_size=8), st.sampled_from(["redis", "redis+sentinel"]))
def test_no_part_of_an_unescaped_password_is_taken_for_a_host_or_repeated(middle, scheme):
    try:
        shown = repr(parse_store_url(f"{scheme}://user:hunter{middle}hunter@a:1/0"))
    except ValueError as error:
        shown = str(error)
    assert "hunter" not in shown


def error_for(**store):
    settings = {
        "store": store,
        "tokens": {"secrets": [SECRET]},
        "upstreams": {"app": {"targets": ["http://127.0.0.1:9"]}},
        "routes": [{"path": "/", "upstream": "app"}],
    }
    with pytest.raises(ConfigError) as raised:
        parse_config(yaml.safe_dump(settings).encode(), Path("gateway.yaml"))
    return raised.value.message


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgres://:hunter@a", "must be `embedded` or start with"),
        ("redis://:hunter@", "host or port"),
        ("redis://:hunter@a:0", "host or port"),
        ("redis://:hunter@a:70000", "host or port"),
        ("redis://:hunter@a,b", "takes one host"),
        ("redis://:hunter@a/zero", "database number"),
        ("redis://:hunter@a/1?db=2", "one database number"),
        ("redis://a?db=1&db=1", "twice"),
        ("redis://a?password=hunter", "unknown option"),
        ("redis://a?sentinel_password=hunter", "unknown option"),
        ("rediss://:hunter@a?ssl_cert_reqs=none", "unknown option"),
        ("redis://:hun/ter@a", "%2F"),
        ("redis://a#hunter", "%23"),
        ("unix://redis.sock", "whole path"),
        ("redis+sentinel://:hunter@a,b", "primary's name"),
        ("redis+cluster://:hunter@a,b/1", "store.namespace"),
    ],
)
def test_a_bad_url_is_named_without_its_password(url, cause):
    message = error_for(url=url)
    assert "store.url" in message
    assert cause in message
    assert "hunter" not in message


def test_settings_that_would_do_nothing_are_refused():
    assert "store.wait_for_replicas: the embedded store" in error_for(wait_for_replicas=1)
    assert "store.tls: does nothing" in error_for(url="redis+cluster://a", tls={})
    assert "store.tls: does nothing" in error_for(tls={})
