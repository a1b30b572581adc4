"""Trust across systems: outside issuers of tokens, and the assertions the gateway signs."""

from jaot_gateway.config.values import Section


class Issuer(Section):
    pass


class Assertions(Section):
    pass
