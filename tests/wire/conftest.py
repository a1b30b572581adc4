from tests.proxy.conftest import authority, backend

__all__ = ["authority", "backend"]
