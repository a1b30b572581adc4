from types import SimpleNamespace

import pytest

from jaot_gateway.api.verify import may_hold_assertions


@pytest.mark.parametrize(
    ("address", "via_trusted_proxy", "may"),
    [
        ("127.0.0.1", False, True),
        ("::1", False, True),
        ("192.0.2.1", True, True),
        ("192.0.2.1", False, False),
        ("fe80::1%eth0", False, False),
    ],
)
def test_only_a_local_or_trusted_asker_is_given_assertions(address, via_trusted_proxy, may):
    asking = SimpleNamespace(address=address, via_trusted_proxy=via_trusted_proxy)
    assert may_hold_assertions(asking) == may
