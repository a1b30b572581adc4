"""The fault drill: two gateways under load while things die. docs/operations.md has the method."""
