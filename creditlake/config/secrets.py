"""Keep passwords and tokens out of the configuration, the lake and the logs."""

import re

_HOLDS_PASSWORD = re.compile(r"://[^/@]*:[^/]*@|password\s*=", re.IGNORECASE)


def require_no_password(*addresses: str) -> None:
    """Raise a ValueError if an address contains a password, because creditlake.toml is copied into the runs table."""
    if any(map(_HOLDS_PASSWORD.search, addresses)):
        raise ValueError(
            "keep the password out of this file; name an environment variable in password_env or token_env"
        )
