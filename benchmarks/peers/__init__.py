"""The peers' models. Each is a script that runs in its peer's own environment and imports nothing of thiele."""
