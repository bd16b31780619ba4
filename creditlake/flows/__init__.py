"""Prefect flows, their schedule and their server. No statistics."""

import logging
import os

# The libraries read these when they are imported, and Prefect's server ignores DO_NOT_TRACK alone.
os.environ.update(
    DO_NOT_TRACK="1",
    GX_ANALYTICS_ENABLED="false",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT="false",
)

# At lower levels, httpx logs the whole URL of each request, and that of a source or a webhook may be a secret.
logging.getLogger("httpx").setLevel(logging.WARNING)
# Great Expectations logs each temporary folder that it makes, and Prefect's handler would print that.
logging.getLogger("great_expectations").propagate = False
logging.getLogger("great_expectations").addHandler(logging.NullHandler())
