import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaot_gateway.config import ConfigError, load_config, parse_config
from jaot_gateway.errors import SetupError

PATH = Path("/etc/gateway/gateway.yaml")
CLEAN = """\
# Jörn's gateway
server:
  listen: 127.0.0.1:8080
  trusted_proxies: [10.0.0.0/8]
upstreams:
  app:
    targets: [http://127.0.0.1:9000]
routes:
  - {path: /reports, methods: [GET], upstream: app, scopes: ["reports:read"]}
  - {path: /, upstream: app}
"""


def parse(text, **environment):
    return parse_config(text if isinstance(text, bytes) else text.encode(), PATH, environment)


def errors_of(text, **environment):
    with pytest.raises(ConfigError) as caught:
        parse(text, **environment)
    return caught.value.message.replace(f"{PATH}:", "").splitlines()


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        f"---\n{CLEAN}...\n",
        CLEAN + "cors:\n  # origins: []\n",
        CLEAN.replace("[GET]", "[get]"),
        CLEAN.replace("[GET]", "get"),
        CLEAN.replace(":9000]", ":9000/]"),
        CLEAN.replace("http://", ""),
        CLEAN.replace("http://", "HTTP://"),
        CLEAN.replace("[http://127.0.0.1:9000]", "9000"),
        CLEAN.replace("127.0.0.1:8080", "8080"),
        CLEAN.replace("[10.0.0.0/8]", "10.0.0.0/8"),
        CLEAN.replace('["reports:read"]', "reports:read"),
        CLEAN.replace("/reports", "/reports/"),
    ],
    ids=range(19),
)
def test_a_file_means_the_same_however_it_was_saved(saved):
    assert parse(saved) == parse(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("listen", "listn", "3: server.listn: unknown setting; did you mean `listen`?"),
        ("server", "Server", "2: Server: unknown setting; did you mean `server`?"),
        ("scopes", "scope", "9: routes[0].scope: unknown setting; did you mean `scopes`?"),
        ("/, upstream: app", "/, upstream: ap", "10: routes[1].upstream: no upstream `ap`; did"),
        ("  trusted", "  listen: 1\n  trusted", "4: server.listen: is repeated; first on line 3"),
        ("127.0.0.1:8080", ":8080", "3: server.listen: ':8080' is not an address"),
        ("127.0.0.1:8080", "70000", "3: server.listen: '70000' is not an address"),
        ("127.0.0.1:8080", "", "3: server.listen: has no value"),
        ("127.0.0.1:8080", "${PORT}", "3: server.listen: the environment variable PORT is not"),
        ("127.0.0.1:8080", "${PORT", "3: server.listen: write a variable as ${NAME}"),
        ("[10.0.0.0/8]", "[${NET}]", 'quote a variable: "${NAME}"'),
        ("listen: ", "listen:\xa0", "3: there is a no-break space here"),
        ("  listen", "\tlisten", "3: YAML takes spaces here, not a tab"),
        ("10.0.0.0/8", "10.0.0/8", "4: server.trusted_proxies[0]: '10.0.0/8' is not an address"),
        (":9000]", ":9000/api]", "7: upstreams.app.targets[0]: must not have a path"),
        ("[http://127.0.0.1:9000]", "[]", "7: upstreams.app.targets: must not be empty"),
        ("[GET]", "GET POST", "9: routes[0].methods[0]: 'GET POST' is not one word"),
        ("/reports", "reports", "9: routes[0].path: 'reports' must start with /"),
        ("/reports", "/reports/*", "9: routes[0].path: takes no wildcard"),
        ("/reports", "/a/../b", "9: routes[0].path: '/a/../b' must be a plain path"),
        ("/reports, methods: [GET]", "/", "10: routes[1]: an earlier route has the same path"),
        ("methods: [GET]", "auth: none", "9: routes[0].scopes: does nothing with `auth: none`"),
        ("methods: [GET]", "auth: no", "9: routes[0].auth: must be 'none', 'optional'"),
        ("methods: [GET]", "max_body: 1.5", "9: routes[0].max_body: '1.5' is not a size"),
        (
            "# Jörn's gateway",
            "cache: {max_stale: 30}",
            "1: cache.max_stale: '30' is not a duration",
        ),
        ("# Jörn's gateway", "store: {url: 'redis://h'}", "1: tokens.secrets: is required unless"),
        (
            "# Jörn's gateway",
            "ops: {listen: 8080}",
            "1: ops.listen: must differ from server.listen",
        ),
        ("# Jörn's gateway", "cors: {max_age: 1m}", "1: cors: does nothing without `origins`"),
        ("  trusted", "  tls: {cert: a, key: b}\n  trusted", "4: server.tls.cert: can't read"),
    ],
)
def test_an_error_names_its_line_and_cause(old, new, expected):
    assert expected in errors_of(CLEAN.replace(old, new))[0]


def test_every_error_is_reported_at_once_in_line_order():
    broken = CLEAN.replace("listen", "listn").replace("/, upstream: app", "/, upstream: x")
    lines = [error.partition(":")[0] for error in errors_of(broken.replace("http:", "ftp:"))]
    assert lines == ["3", "7", "10"]


def test_a_legacy_code_page_is_named_and_not_guessed():
    assert errors_of(CLEAN.encode("cp1252")) == [
        "1: this is not UTF-8 text; save the file as UTF-8"
    ]


@pytest.mark.parametrize(
    "line",
    [
        "tokens: {secrets: [hunter2]}",
        'tokens: {secrets: ["hunter2}',
        "tokens: {secrets: *hunter2}",
        "tokens: {secrets: !hunter2!x y}",
        "store: {url: 'redis://:hunter2@host:port'}",
        "store: {url: 'mysql://:hunter2@host'}",
        "upstreams: {app: {targets: 'http://u:hunter2@host'}}",
    ],
)
def test_no_error_repeats_a_secret(line):
    assert "hunter2" not in "".join(errors_of(line))


def test_variables_stand_for_any_value_and_stay_text():
    text = CLEAN + "keys: {max_per_user: '${CAP:-3}'}\ntokens:\n  issuer: ${WHO}-$${KEPT}\n"
    config = parse(text, WHO="a: [b]\n${CAP}")
    assert (config.keys.max_per_user, config.tokens.issuer) == (3, "a: [b]\n${CAP}-${KEPT}")
    assert parse(text, WHO="", CAP="7").keys.max_per_user == 7


def test_paths_start_at_the_files_folder(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/secret").write_text("s" * 32 + "\r\n")
    path = tmp_path / "config/gateway.yaml"
    path.write_text(CLEAN + "store: {data_dir: ../kept}\ntokens: {secrets: {file: secret}}\n")
    config = load_config(path)
    assert config.store.data_dir == tmp_path / "kept"
    assert config.tokens.secrets[0].get_secret_value() == "s" * 32


def test_an_accent_in_a_path_is_composed():
    assert parse(CLEAN.replace("/reports", "/cafe\u0301")).routes[0].path == "/caf%C3%A9"


def test_anchors_merge_and_the_nearer_value_wins():
    text = CLEAN.replace("- {path: /reports", "- &base {path: /reports")
    route = parse(text + "  - {<<: *base, path: /other}\n").routes[2]
    assert (route.path, route.scopes) == ("/other", ("reports:read",))


def test_aliases_can_not_blow_up_a_small_file():
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    assert "too large" in errors_of("\n".join(["a0: &a0 x", *levels]))[0]
    assert "too deep" in errors_of("a: &a [*a]")[0]


def test_a_missing_file_points_to_init(tmp_path):
    with pytest.raises(SetupError, match="jaot-gateway init"):
        load_config(tmp_path / "absent.yaml")


@given(st.integers(1, 3000), st.sampled_from([("ms", 0.001), ("s", 1), ("M", 60), (" d", 86400)]))
def test_durations_read_as_their_unit_says(number, unit):
    config = parse(CLEAN + f"cache: {{max_stale: {number}{unit[0]}}}")
    assert config.cache.max_stale == pytest.approx(number * unit[1])


@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.text("[]{}:,-&*!|>'\"#$%@?~ \n\t\0aé0/.", max_size=6),
)
def test_any_slip_of_the_hand_gives_a_config_or_a_line_number(at, removed, typed):
    text = CLEAN[:at] + typed + CLEAN[at + removed :]
    try:
        assert parse(text).routes
    except ConfigError as error:
        line = error.message.removeprefix(f"{PATH}:").partition(":")[0]
        assert 1 <= int(line) <= text.count("\n") + 2
