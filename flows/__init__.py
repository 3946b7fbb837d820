"""The monthly close on Prefect. The only package that imports it."""

import os
import warnings

# Prefect reads these as it is imported. Its client and its server each have their own telemetry.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("PREFECT_SERVER_ALLOW_EPHEMERAL_MODE", "true")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS", "180")

# Prefect silences this warning about its own models, but not when its server is loaded in a second thread.
warnings.filterwarnings("ignore", message="The 'alias' attribute with value")
