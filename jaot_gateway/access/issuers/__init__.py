"""Outside issuers of tokens: their signing keys, and what their claims mean here."""
