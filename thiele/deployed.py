"""Where a deployment's process finds its flow. That process may start among a user's own `flows/` or `pipeline.py`."""

from thiele.packages import claim

claim()

from flows.deployment import monthly_close  # noqa: E402

__all__ = ["monthly_close"]
