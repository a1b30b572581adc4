"""Export and import. docs/migrating.md describes the files and the rules."""
