"""Hash families with proven independence."""
