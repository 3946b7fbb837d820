"""The peers' models. Each is a script that runs in its peer's own environment; the bare kernel runs in ours."""
