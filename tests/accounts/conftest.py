from tests.support.accounts import install, plain_redis  # noqa: F401
