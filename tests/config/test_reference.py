import json

import jsonschema_rs
import pytest
import yaml

from tests.config import reference


def test_the_schema_is_current():
    assert reference.SCHEMA.read_text() == reference.schema_text(), "run `make schema`"


def test_the_reference_page_is_current():
    assert reference.PAGE.read_text() == reference.page_text(), "run `make schema`"


def test_the_shipped_config_is_the_starter():
    shipped = (reference.ROOT / "config/gateway.yaml").read_text()
    starter = (reference.ROOT / "jaot_gateway/config/starter.yaml").read_text()
    assert shipped == f"# yaml-language-server: $schema={reference.SCHEMA.name}\n{starter}"


@pytest.mark.parametrize(
    ("addition", "valid"),
    [
        ("", True),
        ("server: {listen: 8080, workers: auto, limits: {connections: '${MOST}'}}", True),
        ("routes: {path: /, upstream: app, methods: get}", True),
        ("server: {listn: 8080}", False),
        ("routes: [{path: /, upstream: app, auth: maybe}]", False),
    ],
)
def test_an_editor_judges_a_file_as_the_gateway_does(addition, valid):
    shipped = yaml.safe_load((reference.ROOT / "config/gateway.yaml").read_text())
    document = shipped | (yaml.safe_load(addition) or {})
    assert jsonschema_rs.is_valid(json.loads(reference.SCHEMA.read_text()), document) == valid
