"""The stages of a run. Each reuses what the store already holds."""
