"""Downloads that resume and are verified."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Remote:
    url: str
    checksum: str | None  # "algorithm:hex digest"
