"""The public keys that assertions are verified with."""

from jaot_gateway.api.handler import Handler


class PublicKeys(Handler):
    def get(self) -> None:
        self.set_header("Cache-Control", "max-age=60")
        self.finish({"keys": self.services.asserter.public_keys})

    head = get
