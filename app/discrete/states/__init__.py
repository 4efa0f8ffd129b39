"""The state equations: their solutions, responses and adjoints."""
