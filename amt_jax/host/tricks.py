"""`AMT_PLAIN=1` turns off every speed trick."""

import os


def allowed() -> bool:
    return os.environ.get("AMT_PLAIN", "0") in ("", "0")
